format: 1
title: The agents cannot reach the collector for 20 s, while a fault comes and goes
method: passive
network: ../networks/four-edges.yaml
duration: 40s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, for: 20s, kind: partition}
  - {at: 6s, for: 7s, kind: loss, link: m->n, share: 5%}
expect:
  - {incident: m->n, kind: loss, among: 3, closed: true}
  - {healthy: all, after: 22s}
