format: 1
title: A leaf router answers nothing but echoes, and the link to it loses 10%
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 14s
events:
  - {kind: filter, node: r4, packets: to, protocol: tcp}
  - {kind: filter, node: r4, packets: to, protocol: udp}
  - {at: 1s, kind: loss, link: r3->r4, share: 10%}
expect:
  - {fault: r3--r4, kind: loss, confirmed: false, after: 1s}
