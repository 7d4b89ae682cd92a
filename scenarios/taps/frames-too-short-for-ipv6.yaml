format: 1
title: A feed cuts frames to 80 bytes, which is too short for IPv6
method: passive
network: ../networks/four-edges.yaml
ipv6: true
duration: 8s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
events:
  - {at: 1s, kind: mirror-cut, tap: c, bytes: 80}
expect:
  - {trouble: c, reason: mirror_cuts_frames, after: 1s}
