format: 1
title: A link is down for long enough that its routers must resolve each other anew
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 22s
events:
  - {at: 1s, for: 7s, kind: carrier-loss, link: r2--r3}
expect:
  - {fault: r2--r3, kind: down, by: 8s}
  - {healthy: all, after: 8s}
