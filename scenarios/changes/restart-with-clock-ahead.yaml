format: 1
title: The collector restarts during an incident, with its clock 2 hours ahead
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 40s
events:
  - {at: 1s, for: 24s, kind: delay, link: m--n, by: 30ms}
  - {at: 10s, for: 3s, kind: collector-killed}
  - {at: 11s, kind: clock-step, by: 7200s}
expect:
  - {fault: m--n, by: 18s, until: 24s}
  - {incident: m--n, count: 1, closed: true, end_reason: repaired}
