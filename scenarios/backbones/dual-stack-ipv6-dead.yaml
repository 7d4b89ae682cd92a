format: 1
title: A link passes IPv4, and no IPv6
method: ttl
network: ../networks/backbone.yaml
dual_stack: true
duration: 18s
events:
  - {at: 1s, for: 10s, kind: loss, link: p2--p3, family: ipv6}
expect:
  - {fault: p2--p3, kind: down, affects: IPv6 only, after: 1s, by: 8s, until: 11s}
  - {incident: p2--p3, count: 1, closed: true}
