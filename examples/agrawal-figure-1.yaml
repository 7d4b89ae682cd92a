# The provider network of Agrawal, Naidu and Rastogi, figure 1, with traffic on two paths only.
# Both cross v1--v2, so it takes a tap inside the network to tell their other links apart.
nodes:
  a: {edge: true}
  b: {edge: true}
  c: {edge: true}
  d: {edge: true}
  v1: {}
  v2: {}
links:
  - {ends: [a, v1]}
  - {ends: [c, v1]}
  - {ends: [v1, v2]}
  - {ends: [v2, b]}
  - {ends: [v2, d]}
paths:
  - [a, v1, v2, b]
  - [c, v1, v2, d]
