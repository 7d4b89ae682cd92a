format: 1
title: A firewall forgets half-closed connections, and drops late FINs
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 0s, kind: short-tcp, port: 80, rate: 3, linger: 2s}
events:
  - {kind: firewall, node: m}
expect:
  - {healthy: all, by: 8s, until: 14s}
  - {shows: selective_drops}
