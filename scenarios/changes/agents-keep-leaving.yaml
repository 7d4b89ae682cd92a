format: 1
title: An agent leaves for good every 1.5 intervals, while another link loses packets
method: end-to-end
discover: true
network:
  nodes:
    a: {edge: true}
    b: {edge: true}
    c: {edge: true}
    m: {}
    n: {}
    p1: {edge: true}
    p2: {edge: true}
    p3: {edge: true}
    p4: {edge: true}
    p5: {edge: true}
  links:
    - {ends: [a, m]}
    - {ends: [b, m]}
    - {ends: [c, m]}
    - {ends: [m, n]}
    - {ends: [p1, n]}
    - {ends: [p2, n]}
    - {ends: [p3, n]}
    - {ends: [p4, n]}
    - {ends: [p5, n]}
interval: 2s
duration: 18s
events:
  - {at: 1s, kind: agent-revoked, agent: p1}
  - {at: 4s, kind: agent-revoked, agent: p2}
  - {at: 7s, kind: agent-revoked, agent: p3}
  - {at: 10s, kind: agent-revoked, agent: p4}
  - {at: 13s, kind: agent-revoked, agent: p5}
  - {at: 2s, kind: loss, link: b--m, share: 30%}
expect:
  - {fault: b--m, kind: loss, after: 2s, by: 14s, until: 18s}
  - {incident: b--m, count: 1}
