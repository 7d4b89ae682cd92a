format: 1
title: The interface that the station probes from is deleted and made anew
method: ttl
network: ../networks/chain.yaml
stations: [h1]
agents:
  h1: {interface: h1->r1}
duration: 18s
events:
  - {at: 1s, for: 1s, kind: interface-gone, link: h1->r1}
expect:
  - {healthy: all, after: 6s}
may_blame: [h1--r1]
