format: 1
title: A link loses its carrier, and the TCP traffic across it dies away
method: passive
network: ../networks/four-edges.yaml
duration: 34s
traffic:
  - {kind: tcp, rate: 200}
  - {at: 0s, for: 5s, kind: short-tcp, rate: 6}  # then the users give up
events:
  - {at: 1s, for: 16s, kind: carrier-loss, link: c--n}
expect:
  - {fault: n->c, kind: down, among: 2, by: 8s, until: 17s}
  - {healthy: c--n, after: 17s}
may_blame: [c--n]
