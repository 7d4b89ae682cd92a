# The lasting connections may all be spared, so that the loss seems to go with the short ones' port.
format: 1
title: A link drops one TCP connection in eight
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, pairs: watched, rate: 200}
  - {kind: short-tcp, pairs: watched, rate: 10}
events:
  - {at: 1s, kind: loss, link: m->n, flows: 12.5%}
expect:
  - {fault: m->n, kind: loss, among: 3, after: 1s}
