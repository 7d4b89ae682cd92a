# A provider's backbone, with a host at each of four sites.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  pe1: {}
  pe2: {}
  pe3: {}
  pe4: {}
  p1: {}
  p2: {}
  p3: {}
links:
  - {ends: [a, pe1]}
  - {ends: [b, pe2]}
  - {ends: [c, pe3]}
  - {ends: [d, pe4]}
  - {ends: [pe1, p1]}
  - {ends: [p1, p2]}
  - {ends: [p2, p3]}
  - {ends: [pe2, p2]}
  - {ends: [p3, pe3]}
  - {ends: [p3, pe4]}
