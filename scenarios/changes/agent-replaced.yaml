format: 1
title: An agent stops, and one of another name starts at its address
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 30s
events:
  - {at: 1s, kind: agent-replaced, agent: a, by: newcomer}
  - {at: 20s, kind: loss, link: a--m, share: 20%}
expect:
  - {healthy: all, after: 8s, by: 20s}
  - {fault: a--m, kind: loss, after: 20s, by: 26s}
