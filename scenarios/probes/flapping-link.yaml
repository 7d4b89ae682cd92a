format: 1
title: A link is out for 1 s in every 5
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 27s
events:
  - {at: 1.3s, for: 1s, every: 5s, kind: down, link: r2--r3}
expect:
  - {fault: r2--r3, kind: down, flapping: true, by: 21s, until: 27s}
