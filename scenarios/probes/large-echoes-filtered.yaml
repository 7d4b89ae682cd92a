format: 1
title: A firewall drops echo requests over 1,024 bytes, and nothing else
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 8s
events:
  - {kind: filter, node: r2, protocol: echo, larger_than: 1024}
expect:
  - {healthy: all, by: 4s, until: 8s}
