format: 1
title: A link delays by 50 ms, and lets half of the packets overtake
method: end-to-end
network: ../networks/backbone.yaml
routers: {netem: true}
duration: 30s
events:
  - {kind: netem, link: p1->p2, delay: 50ms, reorder: 50%}
expect:
  - {healthy: all, by: 3s, until: 30s}
