format: 1
title: A mirror stops copying one direction for 1.5 s
method: passive
network: ../networks/four-edges.yaml
duration: 9s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: udp, rate: 50}
events:
  - {at: 1.25s, for: 1.5s, kind: mirror-loss, tap: c, direction: out}
expect:
  - {healthy: all, after: 6s}
