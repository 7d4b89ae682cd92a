format: 1
title: Under discovery, a tunnel begins to hide a router while its link is slow
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 45s
events:
  - {at: 1s, for: 30s, kind: delay, link: m--n, by: 30ms}
  - {at: 10s, kind: hidden-hop, node: m}
expect:
  - {incident: m--n, count: 1, closed: true, end_reason: repaired}
known_failure: The tunnel is taken for a new link, so nothing shows that the old one is repaired.
