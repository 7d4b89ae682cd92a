format: 1
title: TCP keeps a long queue filled at a bottleneck
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: bottleneck, link: m->n, rate: 8Mbit, queue: 60ms}
expect:
  - {fault: m->n, kind: delay, after: 1s}
  - {incident: m->n, count: 1}
