format: 1
title: Any link of a random network loses 5%
method: ttl
random: {routers: 7, edges: 2}
roles: {bad: link}
duration: 14s
events:
  - {at: 1s, kind: loss, link: $bad, share: 5%}
expect:
  - {fault: $bad, kind: loss, after: 1s}
