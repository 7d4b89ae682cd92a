format: 1
title: One member of a bundle of four loses 20%
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 4}
events:
  - {at: 1s, kind: loss, link: m->n, flows: 25%, share: 20%}
expect:
  - {fault: m->n, kind: loss, among: 3, after: 1s}
