format: 1
title: A fault comes and goes while the disk of the database and the spools is full
method: passive
network: ../networks/four-edges.yaml
duration: 30s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, for: 18s, kind: disk-full}
  - {at: 3s, for: 5s, kind: loss, link: m->n, share: 10%}
expect:
  - {fault: m->n, kind: loss, after: 3s, by: 10s}
  - {incident: m->n, kind: loss, closed: true}
