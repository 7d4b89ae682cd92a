format: 1
title: A mirror misses 0.8% of its frames
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: mirror-loss, tap: c, share: 0.8%}
expect:
  - {trouble: c, after: 1s}
