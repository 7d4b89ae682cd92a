format: 1
title: A STAMP reflector is killed, and started again
method: end-to-end
network: ../networks/three-hosts.yaml
duration: 16s
events:
  - {at: 1s, for: 3s, kind: agent-killed, agent: h3}
expect:
  - {healthy: all, after: 6s}
