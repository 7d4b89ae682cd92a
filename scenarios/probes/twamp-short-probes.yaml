# A reply would be longer than such a probe, so the reflector must say why it sends none.
format: 1
title: Another vendor's TWAMP-Light sender sends probes of 14 bytes
method: end-to-end
network: ../networks/three-hosts.yaml
duration: 8s
traffic:
  - {at: 1s, kind: twamp, from: h1, to: h3, bytes: 14, rate: 10}
expect:
  - {trouble: h3, reason: unreadable_probes, after: 1s}
  - {healthy: all, after: 4s}
