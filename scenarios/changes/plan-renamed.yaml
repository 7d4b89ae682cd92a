format: 1
title: The plan's file is renamed during an incident
method: end-to-end
network: ../networks/four-edges.yaml
duration: 32s
events:
  - {at: 0s, for: 4s, kind: down, link: a--m}
  - {at: 8s, for: 18s, kind: loss, link: m--n, share: 20%}
  - {at: 14s, for: 1s, kind: collector-killed}
  - {at: 14s, kind: plan-renamed, to: campus}
expect:
  - {incident: a--m, count: 1, closed: true}
  - {incident: m--n, count: 1, closed: true, end_reason: repaired}
