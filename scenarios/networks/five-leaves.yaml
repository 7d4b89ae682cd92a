# Five leaves and three spines. The leaves are the edges.
ecmp: true
nodes:
  l1: {edge: true}
  l2: {edge: true}
  l3: {edge: true}
  l4: {edge: true}
  l5: {edge: true}
  s1: {}
  s2: {}
  s3: {}
links:
  - {ends: [l1, s1]}
  - {ends: [l1, s2]}
  - {ends: [l1, s3]}
  - {ends: [l2, s1]}
  - {ends: [l2, s2]}
  - {ends: [l2, s3]}
  - {ends: [l3, s1]}
  - {ends: [l3, s2]}
  - {ends: [l3, s3]}
  - {ends: [l4, s1]}
  - {ends: [l4, s2]}
  - {ends: [l4, s3]}
  - {ends: [l5, s1]}
  - {ends: [l5, s2]}
  - {ends: [l5, s3]}
