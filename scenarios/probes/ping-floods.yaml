format: 1
title: Somebody's floods of pings shut a leaf router's policer for a second at a time
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 20s
traffic:
  - {at: 1s, for: 1s, every: 5s, kind: ping, from: r5, to: r4, rate: 2000}
events:
  - {kind: policer, node: r4, rate: 120, burst: 20}
expect:
  - {healthy: all, after: 12s}
known_failure:
  why: In about one run in ten, the pace falls so low that no interval has enough probes.
  only_in: simulator
  tries: 20
