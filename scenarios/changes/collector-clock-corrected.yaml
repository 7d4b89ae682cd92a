format: 1
title: The collector starts with its clock 2 hours ahead, which is then corrected
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 20s
events:
  - {until: 2s, kind: clock-step, by: 7200s}
  - {at: 5s, for: 6s, kind: down, link: m--n}
expect:
  - {fault: m--n, kind: down, after: 5s, by: 11s}
  - {incident: m--n, count: 1, closed: true}
