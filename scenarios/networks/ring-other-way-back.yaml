# The same routers as in ring.yaml, but r3's packets return by way of r4.
nodes:
  h1: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, r2]}
  - {ends: [r2, r3], weight: [1, 9]}
  - {ends: [r1, r4]}
  - {ends: [r4, r3], weight: 2}
