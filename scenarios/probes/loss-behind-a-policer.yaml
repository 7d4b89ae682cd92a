format: 1
title: A link loses 20%, and the router at its far end polices echoes
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 30s
events:
  - {kind: policer, node: r4, rate: 50}
  - {at: 1s, kind: loss, link: r3->r4, share: 20%}
expect:
  - {fault: r3--r4, kind: loss, after: 1s}
