format: 1
title: Under discovery, a link loses 8% in an MPLS core whose routers send no errors
method: end-to-end
discover: true
network: ../networks/backbone.yaml
routers: {mpls: propagate-ttl}
duration: 16s
events:
  - {at: 1s, kind: loss, link: p2->p3, share: 8%}
expect:
  - {fault: p2--p3, kind: loss, among: 6, after: 1s}
  - {incident: p2--p3, among: 6, count: 1}
