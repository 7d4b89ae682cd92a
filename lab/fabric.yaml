# A small leaf-spine fabric, with two hosts behind each of three leaves.
ecmp: true
nodes:
  h1a: {edge: true}
  h1b: {edge: true}
  h2a: {edge: true}
  h2b: {edge: true}
  h3a: {edge: true}
  h3b: {edge: true}
  leaf1: {}
  leaf2: {}
  leaf3: {}
  spine1: {}
  spine2: {}
links:
  - {ends: [leaf1, spine1]}
  - {ends: [leaf1, spine2]}
  - {ends: [leaf2, spine1]}
  - {ends: [leaf2, spine2]}
  - {ends: [leaf3, spine1]}
  - {ends: [leaf3, spine2]}
  - {ends: [h1a, leaf1]}
  - {ends: [h1b, leaf1]}
  - {ends: [h2a, leaf2]}
  - {ends: [h2b, leaf2]}
  - {ends: [h3a, leaf3]}
  - {ends: [h3b, leaf3]}
