# In the network that whichlink is told of, r2's port is what r2--r3 and r2--r4 have in common.
format: 1
title: Three routers share a LAN, and one router's port loses 10%
method: ttl
network: ../networks/lan.yaml
stations: [h1]
lans: [switch]
told: {network: ../networks/lan-as-links.yaml}
duration: 14s
events:
  - {at: 1s, kind: loss, link: r2--switch, share: 10%}
expect:
  - {fault: [r2--r3, r2--r4], kind: loss, by: 8s, until: 14s}
  - {incident: [r2--r3, r2--r4], count: 1}
known_failure: A port is no subject of its own.
