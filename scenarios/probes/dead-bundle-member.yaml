format: 1
title: One of the four members of a bundle is dead
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 14s
events:
  - {at: 1s, kind: loss, link: r2->r3, flows: 25%}
expect:
  - {fault: r2--r3, kind: loss, after: 1s}
