format: 1
title: The only connection of a pair loses 10%, and other pairs are clean
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: udp, from: a, to: c, port: 873, connections: 1, rate: 300}
  - {kind: udp, from: a, to: b, connections: 2, rate: 300}
  - {kind: udp, from: b, to: d, connections: 2, rate: 300}
events:
  - {at: 1s, kind: loss, link: m->n, port: 873, share: 10%}
expect:
  - {fault: m->n, kind: loss, among: 3, after: 1s}
