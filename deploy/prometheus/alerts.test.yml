# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: two collectors raise one alert for each fault, which ends with it
    interval: 1m
    input_series:
      - {series: 'whichlink_collector_info{instance="one", url="http://one"}', values: 1x9}
      - {series: 'whichlink_link_observed{instance="one", link="a->b"}', values: 1x9}
      - {series: 'whichlink_link_observed{instance="one", link="c--d"}', values: 1x9}
      - series: 'whichlink_alert{instance="one", pod="one-0", node="n1", about="link", subject="a->b", link="a->b", kind="loss", severity="critical", circuit="C-17", profile="voice"}'
        values: _ 1 stale
      - series: 'whichlink_alert{instance="two", pod="two-0", node="n2", about="link", subject="a->b", link="a->b", kind="loss", severity="critical", circuit="C-17", profile="voice"}'
        values: _ 1 1 1 1 1 stale
      - {series: 'whichlink_alert{about="link", subject="b->c", link="b->c", kind="delay", severity="warning"}', values: _ 1}
      - {series: 'whichlink_alert{about="link", subject="c--d", link="c--d", kind="down", severity="critical", plan="p"}', values: _ 1}
      - {series: 'whichlink_alert{about="router", subject="v", kind="down", severity="critical", node="n1"}', values: _ 1}
      - {series: 'whichlink_alert{about="group", subject="x,y", links="x,y", kind="loss", severity="warning"}', values: _ 1 1}
      - {series: 'whichlink_alert{about="unconfirmed", subject="e--f", kind="loss", severity="warning", or_else="its answers"}', values: _ 1 1}
      - series: 'whichlink_incident_confidence_ratio{subject="a->b", kind="loss", url="http://one/?incident=7"}'
        values: 0.99x9
      - {series: 'whichlink_incident_loss_ratio{subject="a->b", kind="loss"}', values: 0.051x9}
      - series: 'whichlink_incident_location_info{subject="a->b", kind="loss", ports="et-0/0/1 on a, and Hu0/7 on b", circuit="C-17", labels="circuit: C-17"}'
        values: 1x9
      - series: 'whichlink_incident_cause_info{subject="a->b", kind="loss", summary="corruption: b Hu0/7 counts input errors"}'
        values: 1x9
      - series: 'whichlink_incident_impact_info{subject="a->b", kind="loss", summary="Customers: Acme."}'
        values: 1x9
    alert_rule_test:
      - {eval_time: 0m, alertname: WhichlinkLinkLoss}
      - {eval_time: 6m, alertname: WhichlinkLinkLoss}
      - {eval_time: 1m, alertname: WhichlinkSuspectGroup}
      - eval_time: 1m
        alertname: WhichlinkLinkLoss
        exp_alerts:
          - exp_labels: {about: link, subject: a->b, link: a->b, kind: loss, severity: critical, circuit: C-17, profile: voice}
            exp_annotations:
              summary: a->b is losing packets
              link_url: http://one/?link=a-%3Eb
              incident_url: http://one/?incident=7
              amount: 5.1% of packets lost
              ports: et-0/0/1 on a, and Hu0/7 on b
              circuit: C-17
              labels: "circuit: C-17"
              hurts: "Customers: Acme."
              cause: "corruption: b Hu0/7 counts input errors"
              runbook: http://one/manual/runbook.md#whichlinklinkloss
      - eval_time: 1m
        alertname: WhichlinkLinkDown
        exp_alerts:
          - exp_labels: {about: link, subject: c--d, link: c--d, kind: down, plan: p, severity: critical}
            exp_annotations:
              summary: c--d is down
              link_url: http://one/?plan=p&link=c--d
              incident_url: ""
              amount: ""
              ports: ""
              circuit: ""
              labels: ""
              hurts: ""
              cause: ""
              runbook: http://one/manual/runbook.md#whichlinklinkdown
    promql_expr_test:
      - eval_time: 2m
        expr: count by (alertname, node) (ALERTS{alertstate="firing", about!=""})
        exp_samples:
          - {labels: '{alertname="WhichlinkLinkLoss"}', value: 1}
          - {labels: '{alertname="WhichlinkLinkDelay"}', value: 1}
          - {labels: '{alertname="WhichlinkLinkDown"}', value: 1}
          - {labels: '{alertname="WhichlinkRouterFault", node="v"}', value: 1}
          - {labels: '{alertname="WhichlinkSuspectGroup"}', value: 1}
          - {labels: '{alertname="WhichlinkUnconfirmedFault"}', value: 1}

  - name: failed scrapes end no alert, though another shard answers; the next good one does
    interval: 1m
    input_series:
      - {series: 'whichlink_judging{instance="one", shard_number="0"}', values: 1 stale _ 1 1}
      - {series: 'whichlink_judging{instance="two", shard_number="1"}', values: 1x4}
      - {series: 'whichlink_alert{instance="one", about="link", link="a--b", kind="loss"}', values: 1 stale _ 1 stale}
    promql_expr_test:
      - eval_time: 3m
        expr: count_over_time(ALERTS{alertname="WhichlinkLinkLoss"}[5m]) > bool 3
        exp_samples:
          - {labels: '{about="link", alertname="WhichlinkLinkLoss", alertstate="firing", kind="loss", link="a--b"}', value: 1}
      - {eval_time: 4m, expr: 'ALERTS{alertname="WhichlinkLinkLoss"}'}

  - name: a dead collector's alert is left to the other of its pair, or else ends after 15 minutes
    interval: 1m
    input_series:
      - {series: 'whichlink_judging{instance="one", pod="one-0", plan="p"}', values: 1 stale}
      - {series: 'whichlink_judging{instance="two", pod="two-0", plan="p"}', values: 1x20}
      - {series: 'whichlink_alert{instance="one", pod="one-0", plan="p", about="link", kind="loss"}', values: 1 stale}
      - {series: 'whichlink_judging{instance="alone"}', values: 1 stale}
      - {series: 'whichlink_alert{instance="alone", about="link", kind="down"}', values: 1 stale}
    promql_expr_test:
      - eval_time: 10m
        expr: count by (alertname) (ALERTS{about="link"})
        exp_samples: [{labels: '{alertname="WhichlinkLinkDown"}', value: 1}]
      - {eval_time: 17m, expr: 'ALERTS{about="link"}'}

  - name: what lies behind a fault or behind maintenance raises nothing of its own
    interval: 1m
    input_series:
      - {series: 'up{job="whichlink"}', values: 1x20}
      - {series: 'whichlink_link_observed{link="behind"}', values: 0x20}
      - {series: 'whichlink_link_unknown{link="behind", reason="behind_fault"}', values: 1x20}
      - {series: 'whichlink_link_observed{link="planned"}', values: 0x20}
      - {series: 'whichlink_link_coverage_lost{link="planned", restored_by="a"}', values: 1x20}
      - {series: 'whichlink_link_maintenance{link="planned"}', values: 1x20}
      - {series: 'whichlink_link_observed{link="dark"}', values: 0x20}
      - {series: 'whichlink_link_behind_maintenance{link="dark"}', values: 1x20}
      - {series: 'whichlink_link_observed{link="other"}', values: 0x20}
      - {series: 'whichlink_link_maintenance{link="other"}', values: 0x20}
      - {series: 'whichlink_agent_up{agent="a"}', values: 0x20}
      - {series: 'whichlink_agent_behind_maintenance{agent="a"}', values: 1x20}
    promql_expr_test:
      - {eval_time: 20m, expr: count by (link) (ALERTS), exp_samples: [{labels: '{link="other"}', value: 1}]}

  - name: a collector that leaves the targets pages, also one of two, but not one with a new address
    interval: 1m
    input_series:
      - {series: 'up{job="whichlink", instance="old"}', values: 1x69 stale}
      - {series: 'up{job="whichlink", instance="new"}', values: _x70 1x129 stale}
      - {series: 'up{job="whichlink", instance="two"}', values: 1x89 stale}
    promql_expr_test:
      - {eval_time: 89m, expr: ALERTS}
      - {eval_time: 92m, expr: &missing 'count(ALERTS{alertname="WhichlinkCollectorMissing", alertstate="firing"})', exp_samples: [{labels: "{}", value: 1}]}
      - {eval_time: 160m, expr: ALERTS}
      - {eval_time: 400m, expr: *missing, exp_samples: [{labels: "{}", value: 1}]}

  - name: what one of two collectors still sees, or no plan covers, raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="whichlink"}', values: 1x20}
      - {series: 'whichlink_agent_up{instance="one", pod="one-0", agent="a"}', values: 0x20}
      - {series: 'whichlink_agent_up{instance="two", pod="two-0", agent="a"}', values: 1x20}
      - {series: 'whichlink_link_observed{instance="one", link="a->b"}', values: 0x20}
      - {series: 'whichlink_link_uncovered{instance="one", link="a->b"}', values: 1x20}
    promql_expr_test:
      - {eval_time: 20m, expr: ALERTS}

  - name: a group raises nothing once another shard has named one of its links
    interval: 1m
    input_series:
      - {series: 'up{job="whichlink"}', values: 1x5}
      - {series: 'whichlink_alert{instance="one", about="group", links="x,y", kind="loss"}', values: 1x5}
      - {series: 'whichlink_alert{instance="two", about="link", link="y", kind="loss"}', values: 1x5}
      - {series: 'whichlink_group_member{instance="one", links="x,y", link="y", kind="loss"}', values: 1x5}
      - {series: 'whichlink_link_faulty{instance="two", link="y", kind="loss"}', values: 1x5}
    promql_expr_test:
      - eval_time: 5m
        expr: count by (alertname) (ALERTS)
        exp_samples: [{labels: '{alertname="WhichlinkLinkLoss"}', value: 1}]

  - name: an alert waits while its cause is about to be known
    interval: 1m
    input_series:
      - {series: 'up{job="whichlink"}', values: 1x2}
      - {series: 'whichlink_alert{instance="one", about="link", link="a--b", kind="loss"}', values: 1x2}
      - {series: 'whichlink_link_cause_awaited{instance="one", link="a--b", kind="loss"}', values: 1 stale}
    promql_expr_test:
      - {eval_time: 0m, expr: ALERTS}
      - {eval_time: 1m, expr: count(ALERTS), exp_samples: [{labels: "{}", value: 1}]}

  - name: an alert says that a link flaps, or why it is unknown
    interval: 1m
    input_series:
      - {series: 'whichlink_alert{instance="one", about="link", link="a--b", kind="down"}', values: 1x20}
      - {series: 'whichlink_link_flapping{instance="one", link="a--b"}', values: 1x20}
      - {series: 'whichlink_link_observed{instance="one", link="b--c"}', values: 0x20}
      - {series: 'whichlink_link_unknown{instance="one", link="b--c", reason="not_allowed"}', values: 1x20}
      - {series: 'whichlink_link_unknown_info{instance="one", link="b--c", detail="Add it to --allow."}', values: 1x20}
    alert_rule_test:
      - eval_time: 1m
        alertname: WhichlinkLinkDown
        exp_alerts:
          - exp_labels: {about: link, link: a--b, kind: down}
            exp_annotations:
              summary: a--b is flapping
              link_url: /?link=a--b
              incident_url: ""
              amount: ""
              ports: ""
              circuit: ""
              labels: ""
              hurts: ""
              cause: ""
              runbook: /manual/runbook.md#whichlinklinkdown
      - eval_time: 20m
        alertname: WhichlinkLinkUnobserved
        exp_alerts:
          - exp_labels: {link: b--c, severity: warning}
            exp_annotations:
              summary: b--c has no verdict
              reason: not_allowed
              detail: Add it to --allow.
              link_url: /?link=b--c
              runbook: /manual/runbook.md#whichlinklinkunobserved

  - name: each alert on whichlink's own health waits, and then fires
    interval: 1m
    input_series:
      - {series: 'whichlink_agent_up{instance="one", agent="a"}', values: 0x20}
      - {series: 'whichlink_link_observed{instance="one", link="a->b"}', values: 0x20}
      - {series: 'whichlink_link_coverage_lost{instance="one", link="b->c"}', values: 1x20}
      - {series: 'whichlink_network_read_failing{instance="one"}', values: 1x20}
      - {series: 'whichlink_counters_read_failing{instance="one"}', values: 1x20}
      - {series: 'whichlink_agent_frames_total{instance="one", agent="t", fate="dropped"}', values: 0+5x20}
      - {series: 'whichlink_agent_trouble{agent="a", reason="mirror_lossy"}', values: 1x20}
      - {series: 'whichlink_database_writable{instance="one"}', values: 0x20}
      - {series: 'up{job="whichlink", instance="two"}', values: 0x20}
      - {series: 'whichlink_judging{instance="one"}', values: 0x20}
    promql_expr_test:
      - {eval_time: 0m, expr: 'ALERTS{alertstate="firing"}'}
      - eval_time: 20m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="WhichlinkAgentDown"}', value: 1}
          - {labels: '{alertname="WhichlinkLinkUnobserved"}', value: 1}
          - {labels: '{alertname="WhichlinkCoverageLost"}', value: 1}
          - {labels: '{alertname="WhichlinkNetworkUnreadable"}', value: 1}
          - {labels: '{alertname="WhichlinkCountersUnreadable"}', value: 1}
          - {labels: '{alertname="WhichlinkTapDropping"}', value: 1}
          - {labels: '{alertname="WhichlinkMirrorFaulty"}', value: 1}
          - {labels: '{alertname="WhichlinkDatabaseFailing"}', value: 1}
          - {labels: '{alertname="WhichlinkCollectorDown"}', value: 1}
          - {labels: '{alertname="WhichlinkCollectorStalled"}', value: 1}

  - name: pairs that suffer alike raise one alert from two collectors, which outlasts a change of pairs
    interval: 1m
    input_series:
      - {series: 'whichlink_collector_info{instance="one", url="http://one"}', values: 1x4}
      - {series: 'whichlink_path_degraded{instance="one", group="a to b", kind="loss"}', values: _ 2 3 stale}
      - {series: 'whichlink_path_degraded{instance="two", group="a to b", kind="loss"}', values: _ 2 3 stale}
      - {series: 'whichlink_alert{instance="one", about="pairs", group="a to b", kind="loss"}', values: _ 1 1 stale}
      - {series: 'whichlink_alert{instance="two", about="pairs", group="a to b", kind="loss"}', values: _ 1 1 stale}
      - series: 'whichlink_path_degraded_info{group="a to b", kind="loss", pairs="a to b, a to c, b to c", url="http://one/?from=a&to=c"}'
        values: 1x4
    alert_rule_test:
      - {eval_time: 0m, alertname: WhichlinkPathDegraded}
      - {eval_time: 3m, alertname: WhichlinkPathDegraded}
      - eval_time: 2m
        alertname: WhichlinkPathDegraded
        exp_alerts:
          - exp_labels: {about: pairs, group: a to b, kind: loss}
            exp_annotations:
              summary: 'Pairs suffer, and no link is named for it: loss from a to b'
              pairs: '3: a to b, a to c, b to c'
              pair_url: http://one/?from=a&to=c
              runbook: http://one/manual/runbook.md#whichlinkpathdegraded

  - name: a token that has stood for a week warns a week before it expires, and a brief one never
    interval: 4m
    input_series:
      - {series: 'whichlink_token_expiry_timestamp_seconds{region="standing"}', values: 1000000x2600}
      - {series: 'whichlink_token_expiry_timestamp_seconds{region="far"}', values: 9000000x2600}
      - {series: 'whichlink_token_expiry_timestamp_seconds{region="brief"}', values: _x2400 660000x200}
    promql_expr_test:
      - eval_time: 7d1h
        expr: count by (region) (ALERTS{alertname="WhichlinkTokenExpiring"})
        exp_samples: [{labels: '{region="standing"}', value: 1}]
