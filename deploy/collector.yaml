# /etc/whichlink/collector.yaml. Every key is in docs/settings.md.
format: 1
plans: [plan.json]
listen: tcp://*:9851
key: collector.key
# If agents are to join with a token, keep this in /var/lib/whichlink, where the unit may write.
allow-list: agents.json
database: /var/lib/whichlink/collector.db
# external-url: https://whichlink.example
# admin-token-file: admin.token
# For vtysh, the unit also needs deploy/systemd/frr.conf.
# network-command: vtysh -c 'show ip ospf database router json'
log-format: json
