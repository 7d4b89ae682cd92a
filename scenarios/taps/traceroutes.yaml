format: 1
title: A host runs five traceroutes to a host behind another edge
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, for: 5s, kind: traceroute, to: c, pairs: watched, rate: 1}
expect:
  - {healthy: all, after: 5s}
