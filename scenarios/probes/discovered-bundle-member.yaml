format: 1
title: Under discovery, one of the four members of a bundle dies
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 14s
events:
  - {at: 1s, kind: loss, link: m->n, flows: 25%}
expect:
  - {fault: m--n, kind: loss, after: 1s}
