format: 1
title: A mirror port queues for 10 to 100 ms, and drops nothing
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: mirror-queue, tap: c, least: 10ms, most: 100ms}
expect:
  - {trouble: c, reason: mirror_queues, after: 1s}
  - {healthy: all, by: 8s, until: 14s}
