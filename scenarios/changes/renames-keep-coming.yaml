format: 1
title: A new plan comes every three intervals, while a link is dead
method: end-to-end
network: ../networks/four-edges.yaml
duration: 24s
events:
  - {at: 0s, for: 3s, every: 6s, times: 4, kind: rename, node: m, to: zed}
  - {at: 4s, kind: down, link: c--n}
expect:
  - {fault: c--n, by: 12s, until: 24s}
