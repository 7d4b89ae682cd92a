format: 1
title: A host scans unused addresses behind an edge
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, kind: scan, to: c, pairs: watched, rate: 10}
expect:
  - {healthy: all, after: 6s}
