format: 1
title: The same fabric over IPv6, where Linux hashes on the flow label
method: end-to-end
discover: true
network: ../networks/fabric.yaml
ipv6: true
routers: {linux_defaults: true}
duration: 20s
events:
  - {at: 4s, kind: loss, link: l2->s1, share: 12%}
expect:
  - {healthy: all, by: 4s}
  - {fault: l2--s1, kind: loss, after: 4s}
  - {incident: l2--s1, count: 1}
