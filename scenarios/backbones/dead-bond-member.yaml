format: 1
title: Under discovery, one of the four members of an 802.3ad bond dies
method: end-to-end
discover: true
network: ../networks/backbone.yaml
routers: {bonds: {p2--p3: 4}}
duration: 20s
events:
  - {at: 1s, kind: member-loss, link: p2->p3, member: 2}
expect:
  - {fault: p2--p3, kind: loss, after: 1s}
  - {incident: p2--p3, count: 1}
