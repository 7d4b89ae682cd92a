format: 1
title: After an outage, a firewall keeps dropping the ICMP ids that it saw
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 26s
events:
  - {at: 1s, for: 6s, kind: down, link: r3->r4, stale_sessions: true}
expect:
  - {fault: r3--r4, kind: down, by: 9s}
  - {healthy: r3--r4, after: 9s}
