format: 1
title: Two of three stations' links to one router lose 10%, heal, and lose again
method: ttl
network: ../networks/star.yaml
stations: [h1, h2, h3]
duration: 46s
events:
  - {at: 1s, for: 8s, kind: loss, link: h1->r1, share: 10%}
  - {at: 1s, for: 8s, kind: loss, link: h2->r1, share: 10%}
  - {at: 26s, kind: loss, link: h1->r1, share: 10%}
  - {at: 26s, kind: loss, link: h2->r1, share: 10%}
expect:
  - {fault: h1--r1, kind: loss, after: 32s}
  - {fault: h2--r1, kind: loss, after: 32s}
