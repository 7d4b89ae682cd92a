format: 1
title: A link loses 10% of IPv4, and no IPv6
method: ttl
network: ../networks/backbone.yaml
dual_stack: true
duration: 18s
events:
  - {at: 1s, for: 10s, kind: loss, link: p2->p3, family: ipv4, share: 10%}
expect:
  - {fault: p2--p3, kind: loss, affects: IPv4 only, after: 1s, by: 8s, until: 11s}
  - {incident: p2--p3, count: 1, closed: true}
