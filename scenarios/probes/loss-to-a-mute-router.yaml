format: 1
title: A leaf router answers no echoes, and the link to it loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 20s
events:
  - {kind: filter, node: r4, packets: to, protocol: echo}
  - {at: 1s, kind: loss, link: r3->r4, share: 10%}
expect:
  - {fault: r3--r4, kind: loss, confirmed: true, after: 1s}
