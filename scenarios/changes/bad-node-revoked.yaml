format: 1
title: A node with a bad link is deleted, and its key is revoked
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 18s
events:
  - {at: 0s, kind: loss, link: d--n, share: 20%}
  - {at: 12s, kind: agent-revoked, agent: d}
expect:
  - {fault: d--n, kind: loss, by: 12s}
  - {incident: d--n, count: 1, closed: true, end_reason: node_revoked}
