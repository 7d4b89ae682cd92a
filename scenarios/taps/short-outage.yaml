format: 1
title: A link is dark for 1.5 s, once
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1.25s, for: 1.5s, kind: down, link: m->n}
expect:
  - {incident: m->n, kind: down, short: true, closed: true, count: 1}
  - {healthy: all, after: 4s}
