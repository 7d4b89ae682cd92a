# /etc/whichlink/agent.yaml. Every key is in docs/settings.md.
format: 1
collector: [tcp://collector.example:9851]
collector-key: [collector.pub]
spool: /var/lib/whichlink-agent
monitors:
  - {name: north, key: north.key}
log-format: json
