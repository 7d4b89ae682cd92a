# The same routers as in lan.yaml, with a link for each pair on the switch.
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
  - {ends: [r2, r4]}
  - {ends: [r3, r4]}
