format: 1
title: The routers' addresses lie outside the agent's --allow
method: ttl
network: ../networks/chain.yaml
stations: [h1]
agents:
  h1: {allow: [10.0.0.0/8]}
duration: 3s
expect:
  - {unknown: all, reason: not_allowed}
  - {trouble: h1, reason: not_allowed}
