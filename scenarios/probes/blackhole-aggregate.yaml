format: 1
title: The station holds a blackhole aggregate, and its own link goes down
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 10s
events:
  - {kind: blackhole, node: h1}
  - {at: 1s, kind: carrier-loss, link: h1--r1}
expect:
  - {fault: h1--r1, kind: down, after: 1s}
