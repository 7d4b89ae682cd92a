format: 1
title: A router gets a new name during an incident
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 28s
events:
  - {at: 0s, for: 20s, kind: loss, link: r2--r3, share: 20%}
  - {at: 10s, kind: rename, node: r2, to: core}
expect:
  - {fault: r2--r3, kind: loss, by: 8s, until: 20s}
  - {incident: r2--r3, count: 1, closed: true, end_reason: repaired}
