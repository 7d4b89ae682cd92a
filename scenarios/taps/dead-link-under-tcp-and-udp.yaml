format: 1
title: A link dies in one direction, so that TCP backs off while UDP goes on
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: udp, rate: 100}
events:
  - {at: 1.5s, kind: down, link: n->c}
expect:
  - {fault: n->c, kind: down, by: 5s, until: 12s}
