format: 1
title: A router answers every SYN itself
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {kind: syn-proxy, node: m}
expect:
  - {healthy: all, by: 8s, until: 14s}
  - {quiet: troubles}
  - {quiet: selective_drops}
