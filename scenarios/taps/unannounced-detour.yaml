format: 1
title: Traffic moves to a longer route, on which a link loses 2%
method: passive
network: ../networks/four-edges-and-a-detour.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: drain, link: m--n}
  - {at: 1s, kind: loss, link: p->n, share: 2%}
expect:
  - {unknown: m->n, reason: route_changed, by: 4s, until: 10s}
  - {shows: route_changes}
