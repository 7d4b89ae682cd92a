# The routers r2, r3 and r4 share a switch.
nodes:
  h1: {edge: true}
  r1: {}
  r2: {}
  r3: {}
  r4: {}
  switch: {lan: true}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, r2]}
  - {ends: [r2, switch]}
  - {ends: [r3, switch]}
  - {ends: [r4, switch]}
