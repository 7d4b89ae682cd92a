format: 1
title: A new ACL drops STAMP before a reflector whose host still answers
method: end-to-end
network: ../networks/three-hosts.yaml
duration: 10s
events:
  - {at: 1s, kind: filter, node: r3, protocol: udp, port: 862}
expect:
  - {unknown: r3--h3, reason: no_reply, by: 6s, until: 10s}
