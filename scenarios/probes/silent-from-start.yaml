format: 1
title: A link is dead before the first start, and no router says so
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 8s
events:
  - {kind: filter, node: r2, packets: from, protocol: unreachable}
  - {kind: down, link: r2--r3}
expect:
  - {fault: r2--r3, kind: down, confirmed: false}
