format: 1
title: A new ACL drops the port that carries most of the traffic
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: udp, port: 4500, bytes: 1200, rate: 300}
  - {kind: short-tcp, rate: 4}
events:
  - {at: 1.5s, kind: filter, node: m, protocol: udp, port: 4500}
expect:
  - {healthy: all, after: 6s}
  - {shows: selective_drops, after: 2s}
