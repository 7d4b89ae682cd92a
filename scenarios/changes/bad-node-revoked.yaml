format: 1
title: A node with a bad link is deleted, and its key is revoked
method: end-to-end
discover: true
network: ../networks/four-edges.yaml
duration: 15s
events:
  - {at: 0s, kind: loss, link: d--n, share: 20%}
  - {at: 8s, kind: agent-revoked, agent: d}
expect:
  - {fault: d--n, kind: loss, by: 6s}
  - {incident: d--n, count: 1, closed: true, end_reason: node_revoked}
