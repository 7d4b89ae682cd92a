format: 1
title: A link starts to drop packets over 1,000 bytes
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 14s
events:
  - {at: 1s, kind: loss, link: r2--r3, larger_than: 1000}
expect:
  - {fault: r2--r3, affects: "packets over 1,000 bytes", confirmed: true, after: 1s}
