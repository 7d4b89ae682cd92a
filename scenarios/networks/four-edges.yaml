# Two routers with two edges each. An edge's tap mirrors the port to its hosts.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  m: {}
  n: {}
links:
  - {ends: [a, m]}
  - {ends: [b, m]}
  - {ends: [m, n]}
  - {ends: [c, n]}
  - {ends: [d, n]}
