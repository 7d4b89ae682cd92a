format: 1
title: A mirror has never copied what an edge's hosts send
method: passive
network: ../networks/four-edges.yaml
duration: 4s
traffic:
  - {kind: tcp, rate: 200}
events:
  - {kind: mirror-loss, tap: c, direction: in}
expect:
  - {trouble: c, reason: mirror_one_way}
  - {unknown: c->n, reason: mirror_one_way}
