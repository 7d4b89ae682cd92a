format: 1
title: A tunnel hides a router from TTL probes, and a link inside it loses 10%
method: ttl
network: ../networks/long-chain.yaml
stations: [h1]
tunnels: [[r2, r4]]
duration: 14s
events:
  - {at: 1s, kind: loss, link: r3->r4, share: 10%}
expect:
  - {fault: r3--r4, kind: loss, among: 2, after: 1s}
  - {healthy: r4--r5}
