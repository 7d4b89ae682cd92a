format: 1
nodes:
  a: {edge: true, address: 192.0.2.1, other_addresses: [192.0.2.9], labels: {site: north}}
  b: {edge: true, address: 192.0.2.2, stamp_sender_port: 862}
  m: {address: 192.0.2.3}
  switch: {lan: true}
links:
  - {ends: [a, m], interfaces: [ae0, ae1], members: [[et0, et1]], labels: {circuit: C-17}}
  - {ends: [m, switch]}
  - {ends: [b, switch]}
