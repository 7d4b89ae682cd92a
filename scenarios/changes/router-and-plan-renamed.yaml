format: 1
title: A router and the plan's file are both renamed while the collector is down
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 30s
events:
  - {at: 1s, for: 20s, kind: delay, link: r2--r3, by: 30ms}
  - {at: 10s, for: 4s, kind: collector-killed}
  - {at: 11s, kind: rename, node: r2, to: zcore}
  - {at: 11s, kind: plan-renamed, to: other}
expect:
  - {fault: r2--r3, by: 18s, until: 20s}
  - {incident: r2--r3, count: 1, closed: true, end_reason: repaired}
