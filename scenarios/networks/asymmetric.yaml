# Packets go from m to n directly, and return by way of k.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  k: {}
  m: {}
  n: {}
links:
  - {ends: [a, m]}
  - {ends: [b, m]}
  - {ends: [m, n], weight: [1, 9]}
  - {ends: [n, k]}
  - {ends: [k, m]}
  - {ends: [c, n]}
  - {ends: [d, n]}
