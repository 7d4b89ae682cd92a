format: 1
title: A router polices one host's UDP storm to random ports
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, kind: storm, from: a, to: c, rate: 1000}
events:
  - {kind: storm-control, node: m, sender: a, rate: 100}
expect:
  - {healthy: all, by: 8s, until: 14s}
  - {shows: selective_drops}
