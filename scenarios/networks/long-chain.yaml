# A host before a chain of five routers.
nodes:
  h1: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
  r5: {}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
  - {ends: [r3, r4]}
  - {ends: [r4, r5]}
