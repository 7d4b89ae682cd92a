format: 1
title: A link loses 3% on the way to a tap whose mirror misses 2%
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: udp, rate: 100}
events:
  - {at: 1s, kind: mirror-loss, tap: c, share: 2%}
  - {at: 7s, kind: loss, link: n->c, share: 3%}
expect:
  - {healthy: n->c, by: 4s, until: 7s}
  - {trouble: c, reason: mirror_lossy}
  - {fault: n->c, kind: loss, after: 7s}
