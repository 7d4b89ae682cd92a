format: 1
title: A link loses 10% of IPv6, and no IPv4
method: end-to-end
network: ../networks/backbone.yaml
dual_stack: true
duration: 18s
events:
  - {at: 1s, for: 10s, kind: loss, link: p2->p3, family: ipv6, share: 10%}
expect:
  - {fault: p2--p3, kind: loss, affects: IPv6 only, after: 1s, by: 8s, until: 11s}
  - {incident: p2--p3, count: 1, closed: true}
