format: 1
title: No router sends "time exceeded", and a link loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 13s
events:
  - {kind: filter, node: r1, packets: from, protocol: time-exceeded}
  - {kind: filter, node: r2, packets: from, protocol: time-exceeded}
  - {kind: filter, node: r3, packets: from, protocol: time-exceeded}
  - {kind: filter, node: r4, packets: from, protocol: time-exceeded}
  - {kind: filter, node: r5, packets: from, protocol: time-exceeded}
  - {at: 3s, kind: loss, link: r2->r3, share: 10%}
expect:
  - {healthy: all, by: 3s}
  - {fault: r2--r3, kind: loss, after: 3s}
