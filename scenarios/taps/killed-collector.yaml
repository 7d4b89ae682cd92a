format: 1
title: The collector is killed during a fault, and started again
method: passive
network: ../networks/four-edges.yaml
duration: 30s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: loss, link: m->n, share: 5%}
  - {at: 8s, for: 2s, kind: collector-killed}
expect:
  - {fault: m->n, kind: loss, after: 10s}
  - {incident: m->n, count: 1, closed: false}
