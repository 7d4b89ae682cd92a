format: 1
title: A link loses 5% while the hosts have TSO and GSO on, as Linux does by default
method: passive
network: ../networks/four-edges.yaml
offloads: true
duration: 12s
traffic:
  - {kind: tcp, rate: 600, burst: 6}
events:
  - {at: 1s, kind: loss, link: m->n, share: 5%}
expect:
  - {fault: m->n, kind: loss, after: 1s}
