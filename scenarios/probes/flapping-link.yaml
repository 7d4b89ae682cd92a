format: 1
title: A link is out for 1 s in every 5
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 22s
events:
  - {at: 1.3s, for: 1s, every: 5s, kind: down, link: r2--r3}
expect:
  - {fault: r2--r3, kind: down, flapping: true, by: 16s, until: 22s}
known_failure: The link is called healthy.
