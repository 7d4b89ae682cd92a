format: 1
title: Any link loses 1%, beside a queueing and duplicating feed, a firewall and a proxy
method: passive
network: ../networks/four-edges.yaml
roles: {bad: link}
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, port: 80, rate: 2, linger: 2s}
events:
  - {kind: mirror-queue, tap: c, least: 10ms, most: 100ms}
  - {kind: mirror-copies, tap: c, after: 12ms}
  - {kind: firewall, node: m}
  - {kind: syn-proxy, node: n}
  - {at: 6s, kind: loss, link: $bad, share: 1%}
expect:
  - {fault: $bad, kind: loss, after: 6s, by: 14s}
