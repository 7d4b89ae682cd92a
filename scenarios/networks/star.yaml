# Three hosts on one router.
nodes:
  h1: {edge: true}
  h2: {edge: true}
  h3: {edge: true}
  r1: {}
links:
  - {ends: [h1, r1]}
  - {ends: [h2, r1]}
  - {ends: [h3, r1]}
