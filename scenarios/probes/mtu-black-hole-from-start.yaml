format: 1
title: A link drops packets over 1,000 bytes from the start, and a profile sends larger ones
method: ttl
network: ../networks/chain.yaml
stations: [h1]
profiles: [default, "large:size=1500"]
duration: 8s
events:
  - {kind: loss, link: r2--r3, larger_than: 1000}
expect:
  - {fault: r2--r3, affects: "packets over 1,000 bytes"}
