# An office that reaches three servers through a provider. docs/getting-started.md uses it.
# The addresses are those that the lab assigns.
nodes:
  office: {edge: true, address: 198.19.0.1}
  gateway: {address: 198.19.0.2, station: false}
  access: {address: 198.19.0.3, station: false}
  core: {address: 198.19.0.4, station: false}
  east: {address: 198.19.0.5, station: false}
  west: {address: 198.19.0.6, station: false}
  db: {edge: true, address: 198.19.0.7}
  web: {edge: true, address: 198.19.0.8, labels: {customer: Webshop}}
  mail: {edge: true, address: 198.19.0.9}
links:
  - {ends: [office, gateway], addresses: [198.18.0.0, 198.18.0.1]}
  - {ends: [gateway, access], addresses: [198.18.0.2, 198.18.0.3]}
  - {ends: [access, core], addresses: [198.18.0.4, 198.18.0.5]}
  - ends: [core, east]
    addresses: [198.18.0.6, 198.18.0.7]
    interfaces: [et-0/0/1, et-0/0/7]
    labels: {circuit: C-17, provider: Acme}
  - ends: [core, west]
    addresses: [198.18.0.8, 198.18.0.9]
    labels: {circuit: C-18, provider: Borealis}
  - {ends: [east, db], addresses: [198.18.0.10, 198.18.0.11]}
  - {ends: [east, web], addresses: [198.18.0.12, 198.18.0.13]}
  - {ends: [west, mail], addresses: [198.18.0.14, 198.18.0.15]}
