format: 1
title: With a plan, a link loses 8% in an MPLS core that hides its TTL
method: end-to-end
network: ../networks/backbone.yaml
routers: {mpls: hide-ttl}
duration: 16s
events:
  - {at: 1s, kind: loss, link: p2->p3, share: 8%}
expect:
  - {fault: p2--p3, kind: loss, after: 1s}
