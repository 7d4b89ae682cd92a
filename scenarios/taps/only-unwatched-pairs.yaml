format: 1
title: A link loses 5%, and only pairs that the plan does not watch carry traffic
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, pairs: unwatched, rate: 200}
events:
  - {at: 1s, kind: loss, link: m->n, share: 5%}
expect:
  - {fault: m->n, kind: loss, after: 1s}
