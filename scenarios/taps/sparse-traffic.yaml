format: 1
title: Each pair sends two packets a second, and later a link loses 30%
method: passive
network: ../networks/four-edges.yaml
duration: 34s
traffic:
  - {kind: udp, rate: 2}
events:
  - {at: 8s, kind: loss, link: m->n, share: 30%}
expect:
  - {healthy: m->n, by: 8s}
  - {fault: m->n, kind: loss, among: 3, after: 8s}
