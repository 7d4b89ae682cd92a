# An office that reaches three servers through a provider. docs/watch.md runs `watch` in it.
nodes:
  office: {edge: true}
  gateway: {}
  access: {}
  core: {}
  east: {}
  west: {}
  db: {edge: true}
  web: {edge: true}
  mail: {edge: true}
links:
  - {ends: [office, gateway]}
  - {ends: [gateway, access]}
  - {ends: [access, core]}
  - {ends: [core, east]}
  - {ends: [core, west]}
  - {ends: [east, db]}
  - {ends: [east, web]}
  - {ends: [west, mail]}
