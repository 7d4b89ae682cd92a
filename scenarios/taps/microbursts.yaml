format: 1
title: Bursts from two edges overflow a queue of 20 packets
method: passive
network: ../networks/four-edges.yaml
duration: 14s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {at: 1s, kind: bursts, from: a, to: c, rate: 5, packets: 32}
  - {at: 1s, kind: bursts, from: b, to: d, rate: 5, packets: 32}
events:
  - {kind: bottleneck, link: m->n, rate: 24Mbit, queue: 8ms}
expect:
  - {fault: m->n, kind: loss, by: 8s, until: 14s}
  - {fault: m->n, by: 8s, affects: "packets in bursts, which the traffic from a to c and from b to d fills"}
  - {incident: m->n, count: 1}
