format: 1
title: A new ACL cuts each pair's one bulk transfer, and little else is sent
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: tcp, pairs: watched, connections: 1, rate: 250}
  - {kind: short-tcp, pairs: watched, rate: 3}
events:
  - {at: 1s, kind: filter, node: m, protocol: tcp, port: 5201}
expect:
  - {healthy: all, after: 6s}
