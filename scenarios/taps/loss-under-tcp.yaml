format: 1
title: A link loses 1% of real TCP traffic
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: loss, link: m->n, share: 1%}
expect:
  - {fault: m->n, kind: loss, after: 1s}
