format: 1
title: A router rewrites the segment size in every SYN
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: tcp, rate: 100}
  - {kind: short-tcp, rate: 8}
events:
  - {at: 1s, kind: mss-clamp, node: m, bytes: 1200}
expect:
  - {healthy: all, after: 5s}
