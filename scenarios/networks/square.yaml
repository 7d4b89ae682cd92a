# Four routers in a ring, each with an edge. The weights leave no two routes equally short.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
links:
  - {ends: [a, r1]}
  - {ends: [b, r2]}
  - {ends: [c, r3]}
  - {ends: [d, r4]}
  - {ends: [r1, r2], weight: 10}
  - {ends: [r2, r3], weight: 11}
  - {ends: [r3, r4], weight: 13}
  - {ends: [r4, r1], weight: 17}
