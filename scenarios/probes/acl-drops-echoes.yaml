format: 1
title: A new ACL on a leaf router drops echo requests, and nothing else
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 12s
events:
  - {at: 1s, kind: filter, node: r4, packets: to, protocol: echo}
expect:
  - {healthy: all, after: 8s}
