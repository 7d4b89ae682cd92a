format: 1
title: Somebody else's pings use up a leaf router's policer in bursts
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 22s
traffic:
  - {at: 2s, for: 0.6s, every: 1.5s, kind: ping, from: r5, to: r4, rate: 1000}
events:
  - {kind: policer, node: r4, rate: 150}
expect:
  - {healthy: all, after: 12s}
