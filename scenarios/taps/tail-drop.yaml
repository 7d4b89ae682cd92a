format: 1
title: TCP overruns a bottleneck that has a short queue
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: bottleneck, link: m->n, rate: 8Mbit, queue: 3ms}
expect:
  - {fault: m->n, kind: loss, after: 1s}
