format: 1
title: Somebody else's pings use up a leaf router's policer
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 22s
traffic:
  - {at: 2s, kind: ping, from: r5, to: r4, rate: 300}
events:
  - {kind: policer, node: r4, rate: 150}
expect:
  - {healthy: all, after: 12s}
