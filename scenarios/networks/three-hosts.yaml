# Three hosts for STAMP. The paths from h1 to the other two part at r2.
nodes:
  h1: {edge: true}
  h3: {edge: true}
  h4: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, r2]}
  - {ends: [r2, r3]}
  - {ends: [r2, r4]}
  - {ends: [r3, h3]}
  - {ends: [r4, h4]}
