format: 1
title: A router translates the addresses of one service
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, kind: short-tcp, to: c, pairs: watched, port: 443, rate: 5}
events:
  - {kind: nat, link: m->n, protocol: tcp, port: 443}
expect:
  - {healthy: all, after: 6s}
