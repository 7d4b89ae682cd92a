format: 1
title: A link drops packets over 1,300 bytes
method: passive
network: ../networks/four-edges.yaml
duration: 12s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {kind: udp, rate: 80}
  - {kind: udp, port: 5002, bytes: 1400, rate: 20}
events:
  - {at: 1s, kind: loss, link: m->n, larger_than: 1300}
expect:
  - {fault: m->n, after: 1s}
