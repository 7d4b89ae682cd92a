format: 1
title: The one host behind an edge that another edge sends to is switched off
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: udp, from: a, to: c, host: 2, rate: 300}
  - {kind: tcp, from: b, rate: 200}
  - {kind: tcp, from: d, rate: 200}
  - {kind: tcp, from: c, to: b, rate: 200}
  - {kind: udp, from: c, to: a, rate: 300}
  - {kind: tcp, from: a, to: b, rate: 200}
  - {kind: tcp, from: a, to: d, rate: 200}
events:
  - {at: 1s, kind: host-off, node: c, host: 2}
expect:
  - {healthy: [m->n, n->d], after: 8s}
