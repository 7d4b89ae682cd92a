format: 1
title: A link gains 20 ms, behind one that reorders
method: ttl
network: ../networks/backbone.yaml
stations: [a]
routers: {netem: true}
duration: 20s
events:
  - {kind: netem, link: p1->p2, delay: 50ms, reorder: 25%}
  - {at: 8s, kind: delay, link: p2->p3, by: 20ms}
expect:
  - {fault: p2--p3, kind: delay, after: 8s}
