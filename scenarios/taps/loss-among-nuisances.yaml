format: 1
title: Any link loses 1% while all the nuisances go on
method: passive
network: ../networks/four-edges.yaml
offloads: true
roles: {bad: link}
duration: 10s
traffic:
  - {kind: tcp, rate: 400, burst: 2}
  - {kind: short-tcp, rate: 2}
  - {kind: udp, to: c, port: 161, rate: 15}
  - {kind: udp, to: d, host: 2, port: 514, rate: 20}
  - {kind: short-tcp, from: a, port: 443, rate: 2}
  - {kind: scan, from: b, rate: 10}
  - {kind: ping, from: c, address: gateway, rate: 5}
  - {kind: traceroute, from: d, rate: 0.5}
events:
  - {kind: nat, link: m->n, protocol: tcp, port: 443}
  - {at: 1s, kind: filter, node: n, protocol: udp, port: 161}
  - {at: 2s, kind: host-off, node: d, host: 2}
  - {at: 4s, kind: loss, link: $bad, share: 1%}
expect:
  - {fault: $bad, kind: loss, after: 4s, by: 10s}
