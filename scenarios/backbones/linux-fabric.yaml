format: 1
title: A fabric with all of Linux's defaults is found, and a spine's link loses 12%
method: end-to-end
discover: true
network: ../networks/fabric.yaml
routers: {linux_defaults: true}
duration: 20s
events:
  - {at: 4s, kind: loss, link: l2->s1, share: 12%}
expect:
  - {healthy: all, by: 4s}
  # Linux hashes IPv4 on the addresses alone, so all of a host's routes may take one spine.
  - {fault: l2--s1, kind: loss, after: 4s, among: 2}
  - {incident: l2--s1, among: 2, count: 1}
