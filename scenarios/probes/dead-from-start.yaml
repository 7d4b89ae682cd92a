format: 1
title: A link is dead before the first start, and the router before it answers "unreachable"
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 8s
events:
  - {kind: carrier-loss, link: r3--r4}
expect:
  - {fault: r3--r4, kind: down, confirmed: true}
