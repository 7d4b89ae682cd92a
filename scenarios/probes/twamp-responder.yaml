format: 1
title: A link to another vendor's TWAMP-Light responder loses 10%
method: end-to-end
network: ../networks/two-hosts-one-responder.yaml
duration: 10s
events:
  - {kind: responder, node: h2}
  - {at: 2s, kind: loss, link: r1->h2, share: 10%}
expect:
  - {healthy: all, by: 2s}
  - {fault: r1--h2, kind: loss, among: 2, after: 2s}
