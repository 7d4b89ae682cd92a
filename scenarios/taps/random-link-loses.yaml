# No tap tells the links of a chain apart, and the longest chain here has four.
format: 1
title: Any link of a random network loses 5% of its TCP traffic
method: passive
random: {routers: 3, edges: 4}
roles: {bad: link}
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: loss, link: $bad, share: 5%}
expect:
  - {fault: $bad, kind: loss, among: 4, after: 1s}
