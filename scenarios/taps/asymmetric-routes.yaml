format: 1
title: A link loses 5%, and acknowledgements return by another way
method: passive
network: ../networks/asymmetric.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: loss, link: m->n, share: 5%}
expect:
  - {fault: m->n, kind: loss, after: 1s}
