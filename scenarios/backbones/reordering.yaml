format: 1
title: A link delays by 50 ms, and lets a quarter of the packets overtake
method: ttl
network: ../networks/backbone.yaml
stations: [a]
routers: {netem: true}
duration: 30s
events:
  - {kind: netem, link: p1->p2, delay: 50ms, reorder: 25%}
expect:
  - {healthy: all, by: 3s, until: 30s}
