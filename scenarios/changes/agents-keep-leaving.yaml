format: 1
title: An agent leaves every 1.5 intervals, while another link loses packets
method: end-to-end
discover: true
network:
  nodes: {a: {edge: true}, b: {edge: true}, c: {edge: true}, d: {edge: true}, m: {}, n: {}}
  links: [{ends: [a, m]}, {ends: [b, m]}, {ends: [c, m]}, {ends: [m, n]}, {ends: [d, n]}]
interval: 2s
duration: 24s
events:
  - {at: 0s, for: 3s, every: 6s, kind: agent-replaced, agent: d, by: newcomer}
  - {at: 8s, kind: loss, link: b--m, share: 30%}
expect:
  - {fault: b--m, kind: loss, after: 8s, by: 14s, until: 24s}
  - {incident: b--m, count: 1}
