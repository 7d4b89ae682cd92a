# /etc/whichlink/agent.yaml. Every key is in docs/settings.md.
format: 1
collector: [tcp://collector.example:9851]
collector-key: [collector.pub]
spool: /var/lib/whichlink-agent
# To join with a token, give it here, and leave out collector-key and each key.
# join: TOKEN
monitors:
  - {name: north, key: north.key}
log-format: json
