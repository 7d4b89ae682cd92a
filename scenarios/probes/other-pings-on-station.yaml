format: 1
title: Other programs ping from the station's host, and a link loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 13s
traffic:
  - {kind: ping, from: h1, to: r4, rate: 100}
  - {kind: traceroute, from: h1, to: r5, rate: 0.2}
events:
  - {at: 3s, kind: loss, link: r2->r3, share: 10%}
expect:
  - {healthy: all, by: 3s}
  - {fault: r2--r3, kind: loss, after: 3s}
