format: 1
collector: [tcp://collector:9851]
collector-key: a.pub
monitors:
  - {name: a, key: a.key}
