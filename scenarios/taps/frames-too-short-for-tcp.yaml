format: 1
title: A feed cuts frames to 60 bytes, which is too short for TCP's options
method: passive
network: ../networks/four-edges.yaml
duration: 8s
traffic:
  - {kind: tcp, rate: 200}
  - {kind: short-tcp, rate: 2}
  - {kind: udp, rate: 50}
events:
  - {at: 1s, kind: mirror-cut, tap: c, bytes: 60}
expect:
  - {trouble: c, reason: mirror_cuts_frames, after: 1s}
