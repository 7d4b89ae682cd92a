format: 1
title: A branch of ECMP that few connections take loses 10%
method: passive
network: ../networks/five-leaves.yaml
duration: 12s
traffic:
  - {kind: udp, rate: 300, connections: 8}
events:
  - {at: 1s, kind: loss, link: l4->s2, share: 10%}
expect:
  - {fault: l4->s2, kind: loss, after: 1s}
  - {quiet: selective_drops}
