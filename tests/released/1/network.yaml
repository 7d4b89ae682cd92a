# Three sites around two core routers, with all that a deployment needs.
format: 1
nodes:
  north: {edge: true, address: 192.0.2.1, prefixes: [198.51.100.0/25], mirror: eth1}
  south: {edge: true, address: 192.0.2.2, prefixes: [198.51.100.128/25], mirror: eth1}
  servers: {edge: true, address: 192.0.2.3, prefixes: [203.0.113.0/24], mirror: ens2f0}
  core1: {address: 192.0.2.11, station: false}
  core2: {address: 192.0.2.12, station: false}
links:
  - {ends: [north, core1], weight: 10, addresses: [192.0.2.128, 192.0.2.129], mirror: eth1}
  - {ends: [south, core2], weight: 10, addresses: [192.0.2.130, 192.0.2.131], mirror: eth1}
  - {ends: [core1, core2], weight: 5, addresses: [192.0.2.132, 192.0.2.133], tap: false}
  - {ends: [servers, core1], weight: 4, addresses: [192.0.2.134, 192.0.2.135]}
  - {ends: [servers, core2], weight: 4, addresses: [192.0.2.136, 192.0.2.137]}
demands:
  - {from: north, to: servers, rate: 20000}
  - {from: servers, to: north, rate: 35000}
