format: 1
title: A link between STAMP hosts starts to drop packets over 1,400 bytes
method: end-to-end
network: ../networks/three-hosts.yaml
duration: 14s
events:
  - {at: 1s, kind: loss, link: r2->r3, larger_than: 1400}
expect:
  - {fault: r2--r3, among: 2, affects: "packets over 1,400 bytes", after: 1s}
