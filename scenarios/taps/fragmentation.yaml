format: 1
title: A link with a small MTU makes its routers fragment datagrams
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: udp, rate: 200}
  - {kind: udp, port: 5002, bytes: 1400, rate: 50}
events:
  - {kind: mtu, link: m--n, bytes: 1000}
expect:
  - {healthy: all, after: 5s}
