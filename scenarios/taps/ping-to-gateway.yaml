format: 1
title: A host pings the gateway of another edge, which answers every ping
method: passive
network: ../networks/four-edges.yaml
duration: 10s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, kind: ping, to: c, pairs: watched, address: gateway, rate: 5}
expect:
  - {healthy: all, after: 6s}
