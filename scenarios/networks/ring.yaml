# From r1, packets reach r3 by way of r2, and return the same way.
nodes:
  h1: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
  - {ends: [r1, r4]}
  - {ends: [r4, r3], weight: 2}
