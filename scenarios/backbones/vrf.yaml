format: 1
title: A link loses 8% among routers that route in a VRF, over VLANs
method: ttl
network: ../networks/backbone.yaml
stations: [a]
routers: {vrf: true}
duration: 16s
events:
  - {at: 1s, kind: loss, link: p2->p3, share: 8%}
expect:
  - {fault: p2--p3, kind: loss, after: 1s}
