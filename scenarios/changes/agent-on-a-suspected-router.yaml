format: 1
title: An agent is started on a suspected router, which gives that node a name
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 35s
events:
  - {at: 1s, for: 24s, kind: delay, link: m--n, by: 30ms}
  - {at: 8s, kind: agent-started, node: m}
expect:
  - {fault: m--n, kind: delay, by: 7s, until: 25s}
  - {incident: m--n, count: 1, closed: true, end_reason: repaired}
