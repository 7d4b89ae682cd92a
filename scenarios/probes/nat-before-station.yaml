format: 1
title: The station is behind a NAT, and a link loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 13s
events:
  - {kind: nat, link: r1->r2}
  - {at: 3s, kind: loss, link: r2->r3, share: 10%}
expect:
  - {healthy: all, by: 3s}
  - {fault: r2--r3, kind: loss, after: 3s}
