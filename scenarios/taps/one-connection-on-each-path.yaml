format: 1
title: A link loses 5%, and each pair has just one connection
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: udp, connections: 1, rate: 300}
events:
  - {at: 1s, kind: loss, link: n->c, share: 5%}
expect:
  - {fault: n->c, kind: loss, after: 1s, by: 7s}
