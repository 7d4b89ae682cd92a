format: 1
title: An agent is killed and started again
method: end-to-end
random: {routers: 2, edges: 3}
roles: {bad: edge}
duration: 10s
events:
  - {at: 1s, for: 2s, kind: agent-killed, agent: $bad}
expect:
  - {healthy: all, after: 5s}
