# /etc/whichlink/collector.yaml. Every key is in docs/settings.md.
format: 1
plans: [plan.json]
listen: tcp://*:9851
key: collector.key
allow-list: agents.json
database: /var/lib/whichlink/collector.db
# external-url: https://whichlink.example
# network-command: vtysh -c 'show ip ospf database router json'
log-format: json
