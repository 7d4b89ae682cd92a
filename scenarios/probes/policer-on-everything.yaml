format: 1
title: A leaf router starts to police all that is sent to it
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 16s
events:
  - {at: 1s, kind: policer, node: r4, rate: 40, protocol: any}
expect:
  - {healthy: all, after: 6s}
