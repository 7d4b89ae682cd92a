format: 1
title: The station's own firewall refuses its echo requests
method: ttl
network: ../networks/chain.yaml
stations: [h1]
duration: 10s
events:
  - {at: 1s, kind: filter, node: h1, packets: from, protocol: echo}
expect:
  - {trouble: h1, reason: send_failed, after: 1s}
