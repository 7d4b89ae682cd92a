format: 1
title: Replies return by another way than the file says, and lose 10% there
method: ttl
network: ../networks/ring-other-way-back.yaml
stations: [h1]
told: {network: ../networks/ring.yaml}
duration: 14s
events:
  - {at: 1s, kind: loss, link: r3->r4, share: 10%}
expect:
  - {healthy: [h1--r1, r1--r2], after: 10s}
  - {fault: r4--r3, kind: loss, among: 2, after: 1s}
