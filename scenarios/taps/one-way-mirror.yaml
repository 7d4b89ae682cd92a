format: 1
title: A mirror stops copying one direction
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: mirror-loss, tap: c, direction: out}
expect:
  - {trouble: c, after: 1s}
