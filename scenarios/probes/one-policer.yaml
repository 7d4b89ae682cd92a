format: 1
title: A router polices echoes
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 16s
events:
  - {at: 1s, kind: policer, node: r4, rate: 10}
expect:
  - {healthy: all, after: 6s}
