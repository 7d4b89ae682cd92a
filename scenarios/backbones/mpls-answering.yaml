format: 1
title: Under discovery, a link loses 8% in an MPLS core whose errors go on to the tunnel's end
method: end-to-end
discover: true
network: ../networks/backbone.yaml
routers: {mpls: answer}
duration: 16s
events:
  - {at: 1s, kind: loss, link: p2->p3, share: 8%}
expect:
  - {fault: p2--p3, kind: loss, after: 1s}
  - {incident: p2--p3, count: 1}
