format: 1
title: A link loses 5% in bursts of four packets
method: end-to-end
network: ../networks/backbone.yaml
routers: {netem: true}
duration: 25s
events:
  - {at: 1s, kind: netem, link: p2->p3, loss: 5%, burst: 4}
expect:
  - {fault: p2--p3, kind: loss, after: 1s}
