# A host with an agent, and a host that has another vendor's TWAMP-Light responder.
nodes:
  h1: {edge: true}
  h2: {edge: true, reflector: stateless}
  r1: {}
links:
  - {ends: [h1, r1]}
  - {ends: [r1, h2]}
