format: 1
title: A router stops counting the TTL down, so routes get shorter but keep their paths
method: end-to-end
network: ../networks/four-edges.yaml
duration: 25s
events:
  - {at: 1s, kind: hidden-hop, node: m}
  - {at: 18s, kind: loss, link: m--n, share: 20%}
expect:
  - {healthy: all, after: 8s, by: 18s}
  - {fault: m--n, kind: loss, after: 18s, by: 23s}
