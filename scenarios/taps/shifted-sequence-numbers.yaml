format: 1
title: A firewall shifts TCP's sequence numbers, and a link loses 2%
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {kind: sequence-shift, node: m}
  - {at: 2s, kind: loss, link: n->c, share: 2%}
expect:
  - {fault: n->c, kind: loss, after: 2s, by: 10s}
