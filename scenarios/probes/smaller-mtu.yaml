format: 1
title: A link gets a smaller MTU, and its routers say so
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 8s
events:
  - {at: 1s, kind: mtu, link: r2--r3, bytes: 1300}
expect:
  - {healthy: all, by: 6s, until: 8s}
