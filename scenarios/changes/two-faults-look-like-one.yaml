format: 1
title: Two links begin to lose alike, and their routes share a third link
method: passive
network:
  nodes: {e1: {edge: true}, e2: {edge: true}, e3: {edge: true}, r1: {}, r2: {}, r3: {}, r4: {}}
  links:
    - {ends: [r1, r2], weight: 104}
    - {ends: [r1, r3], weight: 102}
    - {ends: [r1, r4], weight: 108}
    - {ends: [r2, r3], weight: 101}
    - {ends: [e1, r3]}
    - {ends: [e2, r4]}
    - {ends: [e3, r2]}
duration: 20s
traffic:
  - {kind: udp, rate: 60}
events:
  - {at: 3.9s, kind: loss, share: 37%, link: r4->e2}
  - {at: 3.1s, kind: loss, share: 35%, link: r3->r1}
expect:
  - {fault: r4->e2}
  - {fault: r3->r1}
known_failure:
  why: The healthy link r1->r4 explains the loss nearly as well alone, and nothing tests that.
  tries: 4
