format: 1
title: A TWAMP-Light responder's replies are 38 bytes long
method: end-to-end
network: ../networks/two-hosts-one-responder.yaml
duration: 6s
events:
  - {kind: responder, node: h2, bytes: 38}
expect:
  - {healthy: all, after: 0s}
