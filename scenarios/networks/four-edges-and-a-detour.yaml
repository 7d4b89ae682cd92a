# Two routers with two edges each, and a longer way between them that no route takes.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  m: {}
  n: {}
  p: {}
links:
  - {ends: [a, m]}
  - {ends: [b, m]}
  - {ends: [m, n]}
  - {ends: [c, n]}
  - {ends: [d, n]}
  - {ends: [m, p]}
  - {ends: [p, n]}
