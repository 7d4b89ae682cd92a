format: 1
title: Three routers share a LAN, and one router's port loses 10%
method: ttl
network: ../networks/lan.yaml
stations: [h1]
duration: 14s
events:
  - {at: 1s, kind: loss, link: r2--switch, share: 10%}
expect:
  - {fault: r2--switch, kind: loss, by: 8s, until: 14s}
  - {incident: r2--switch, count: 1}
