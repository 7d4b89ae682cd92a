# Each path has another share of its connections on the dead member, so a group is right too.
format: 1
title: A link drops one connection in eight, as a dead member of a bundle does
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: udp, connections: 64, rate: 200}
  - {kind: short-tcp, rate: 8}
events:
  - {at: 1s, kind: loss, link: m->n, flows: 12.5%}
expect:
  - {fault: m->n, kind: loss, among: 3, after: 1s}
