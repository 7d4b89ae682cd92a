format: 1
plans: [plan.json]
key: a.key
allow-list: agents.json
loss-threshold: 0.5%
