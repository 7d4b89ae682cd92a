format: 1
title: An ACL drops one UDP port
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {kind: udp, to: c, pairs: watched, port: 161, rate: 15}
events:
  - {at: 1s, kind: filter, node: m, protocol: udp, port: 161}
expect:
  - {healthy: all, after: 6s}
  - {shows: selective_drops, after: 1s}
