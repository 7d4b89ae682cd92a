# A group of links that holds m->n is right, and so is no fault at all.
format: 1
title: One bulk connection loses 10%, as on a bad member of a bundle
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {kind: tcp, to: c, pairs: watched, port: 873, connections: 1, rate: 200}
events:
  - {at: 1s, kind: loss, link: m->n, port: 873, share: 10%}
expect:
  - {healthy: [n->m, b->m], after: 8s}
may_blame: [m->n]
