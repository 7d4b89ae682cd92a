format: 1
title: A host's link is dead before the first start, and its router answers "unreachable"
method: end-to-end
network: ../networks/two-hosts-one-responder.yaml
duration: 8s
events:
  - {kind: carrier-loss, link: r1--h2}
expect:
  - {fault: r1--h2, kind: down, among: 2}
