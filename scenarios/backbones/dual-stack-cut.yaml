format: 1
title: A cut cable is one incident, though it breaks IPv4 and IPv6
method: end-to-end
network: ../networks/backbone.yaml
dual_stack: true
duration: 18s
events:
  - {at: 1s, for: 10s, kind: down, link: p2--p3}
expect:
  - {fault: p2--p3, kind: down, after: 1s, by: 8s, until: 11s}
  - {incident: p2--p3, count: 1, closed: true}
