# No path tells h1--r1 from r1--r2, so a group of these two is right.
format: 1
title: One member of a bundle loses 40% of STAMP probes
method: end-to-end
network: ../networks/three-hosts.yaml
duration: 12s
events:
  - {at: 1s, kind: loss, link: r1->r2, flows: 50%, share: 40%}
expect:
  - {fault: r1--r2, kind: loss, among: 2, after: 1s}
