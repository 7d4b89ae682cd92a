format: 1
title: The only host that anyone sends to behind an edge is switched off
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: udp, from: a, to: c, host: 2, rate: 300}
  - {kind: udp, from: c, to: a, rate: 300}
  - {kind: tcp, from: b, to: d, rate: 200}
events:
  - {at: 1s, kind: host-off, node: c, host: 2}
expect:
  - {unknown: n->c, reason: selective_drops, after: 3s}
  - {healthy: m->n, after: 7s}
