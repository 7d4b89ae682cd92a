format: 1
title: A feed has each frame twice, 12 ms apart
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: mirror-copies, tap: a, after: 12ms}
expect:
  - {trouble: a, reason: mirror_duplicates, after: 1s}
  - {healthy: all, by: 8s, until: 14s}
