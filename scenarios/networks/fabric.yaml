# Three leaves and two spines, with four hosts.
ecmp: true
nodes:
  h1: {edge: true}
  h2: {edge: true}
  h3: {edge: true}
  h4: {edge: true}
  l1: {}
  l2: {}
  l3: {}
  s1: {}
  s2: {}
links:
  - {ends: [l1, s1]}
  - {ends: [l1, s2]}
  - {ends: [l2, s1]}
  - {ends: [l2, s2]}
  - {ends: [l3, s1]}
  - {ends: [l3, s2]}
  - {ends: [h1, l1]}
  - {ends: [h2, l2]}
  - {ends: [h3, l3]}
  - {ends: [h4, l1]}
