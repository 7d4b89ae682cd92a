format: 1
title: A link duplicates packets, and another loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 13s
events:
  - {kind: duplication, link: r1--r2, share: 30%}
  - {at: 3s, kind: loss, link: r3->r4, share: 10%}
expect:
  - {healthy: all, by: 3s}
  - {fault: r3--r4, kind: loss, after: 3s}
