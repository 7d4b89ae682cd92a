format: 1
title: Routes go around a dead link at the start; it is repaired, and then loses packets
method: end-to-end
network: ../networks/square.yaml
duration: 25s
events:
  - {until: 5s, kind: down, link: r1--r2}
  - {until: 6s, kind: drain, link: r1--r2}
  - {at: 15s, kind: loss, link: r1--r2, share: 20%}
expect:
  - {unknown: r1--r2, by: 1s, until: 5s}
  - {fault: r1--r2, kind: loss, after: 15s, by: 20s}
