format: 1
title: The station gets no processor time for 4 s
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 14s
events:
  - {at: 1s, for: 4s, kind: agent-stalled, agent: h1}
expect:
  - {healthy: all, after: 6s}
