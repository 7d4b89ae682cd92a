format: 1
title: Four routers police echoes, each over all its addresses
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 12s
events:
  - {kind: policer, node: r1, rate: 10, burst: 2}
  - {kind: policer, node: r2, rate: 50, burst: 2}
  - {kind: policer, node: r3, rate: 10, burst: 2}
  - {kind: policer, node: r4, rate: 2, burst: 2}
expect:
  - {healthy: r2--r5, after: 1s}
