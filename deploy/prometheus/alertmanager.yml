route:
  receiver: operators
  group_by: [alertname, region]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

inhibit_rules:
  # A fault that gets worse raises a critical alert beside its warning.
  - source_matchers: [severity=critical, subject=~".+"]
    target_matchers: [severity=warning]
    equal: [region, plan, subject, profile]
  # Links go unobserved behind a silent agent, which has its own alert.
  - source_matchers: [alertname=WhichlinkAgentDown]
    target_matchers: [alertname=WhichlinkLinkUnobserved]
    equal: [region, plan]

receivers:
  - name: operators
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
