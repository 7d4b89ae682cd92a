format: 1
title: An agent is killed, and started again
method: passive
network: ../networks/four-edges.yaml
duration: 18s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, for: 7s, kind: agent-killed, agent: c}
expect:
  - {unknown: n->c, after: 1s, by: 9s}
  - {healthy: all, after: 9s}
