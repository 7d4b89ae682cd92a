format: 1
title: Leaves spray each packet over both spines, and a link loses 12%
method: end-to-end
discover: true
network: ../networks/fabric.yaml
routers: {spray: [l1, l2, l3]}
duration: 20s
events:
  - {at: 4s, kind: loss, link: l2->s1, share: 12%}
expect:
  - {fault: l2--s1, kind: loss, among: 3, after: 4s}
  - {incident: l2--s1, among: 3, count: 1}
