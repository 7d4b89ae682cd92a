format: 1
title: A link adds 40 ms while a mirror port queues
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {kind: mirror-queue, tap: c, least: 10ms, most: 100ms}
  - {at: 2s, kind: delay, link: b->m, by: 40ms}
expect:
  - {fault: b->m, kind: delay, after: 2s, by: 8s}
  - {trouble: c, reason: mirror_queues}
