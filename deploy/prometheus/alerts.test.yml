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
      - {series: 'whichlink_link_faulty{instance="one", link="a->b", kind="loss"}', values: 0 1 _x4 0}
      - {series: 'whichlink_link_faulty{instance="two", link="a->b", kind="loss"}', values: 0 1 1 1 1 1 0}
      - {series: 'whichlink_link_faulty{instance="one", link="b->c", kind="delay"}', values: 0 1}
      - {series: 'whichlink_link_faulty{instance="one", link="c--d", kind="down", plan="p"}', values: 0 1}
      - {series: 'whichlink_node_faulty{instance="one", node="v", kind="down"}', values: _ 1}
      - {series: 'whichlink_group_suspect{instance="one", links="x,y", kind="loss"}', values: _ 1 1}
      - {series: 'whichlink_incident_unconfirmed{instance="one", subject="e--f", kind="loss", or_else="its answers"}', values: _ 1 1}
      - series: 'whichlink_incident_confidence_ratio{subject="a->b", kind="loss", url="http://one/?incident=7"}'
        values: 0.99x9
      - {series: 'whichlink_incident_loss_ratio{subject="a->b", kind="loss"}', values: 0.051x9}
      - series: 'whichlink_incident_location_info{subject="a->b", kind="loss", ports="a et-0/0/1 to b Hu0/7", circuit="C-17", labels="circuit: C-17"}'
        values: 1x9
      - series: 'whichlink_incident_cause_info{subject="a->b", kind="loss", summary="corruption: b Hu0/7 counts input errors"}'
        values: 1x9
    alert_rule_test:
      - {eval_time: 0m, alertname: WhichlinkLinkLoss}
      - {eval_time: 6m, alertname: WhichlinkLinkLoss}
      - {eval_time: 1m, alertname: WhichlinkSuspectGroup}
      - eval_time: 1m
        alertname: WhichlinkLinkLoss
        exp_alerts:
          - exp_labels: {link: a->b, kind: loss, severity: critical}
            exp_annotations:
              summary: a->b is losing packets
              link_url: http://one/?link=a-%3Eb
              incident_url: http://one/?incident=7
              amount: 5.1% of packets lost
              ports: a et-0/0/1 to b Hu0/7
              circuit: C-17
              labels: "circuit: C-17"
              cause: "corruption: b Hu0/7 counts input errors"
              runbook: http://one/manual/runbook.md#whichlinklinkloss
      - eval_time: 1m
        alertname: WhichlinkLinkDown
        exp_alerts:
          - exp_labels: {link: c--d, kind: down, plan: p, severity: critical}
            exp_annotations:
              summary: c--d is down
              link_url: http://one/?plan=p&link=c--d
              incident_url: ""
              amount: ""
              ports: ""
              circuit: ""
              labels: ""
              cause: ""
              runbook: http://one/manual/runbook.md#whichlinklinkdown
    promql_expr_test:
      - eval_time: 2m
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="WhichlinkLinkLoss"}', value: 1}
          - {labels: '{alertname="WhichlinkLinkDelay"}', value: 1}
          - {labels: '{alertname="WhichlinkLinkDown"}', value: 1}
          - {labels: '{alertname="WhichlinkRouterFault"}', value: 1}
          - {labels: '{alertname="WhichlinkSuspectGroup"}', value: 1}
          - {labels: '{alertname="WhichlinkUnconfirmedFault"}', value: 1}

  - name: what one of two collectors still sees, or no plan covers, raises nothing
    interval: 1m
    input_series:
      - {series: 'whichlink_agent_up{instance="one", agent="a"}', values: 0x20}
      - {series: 'whichlink_agent_up{instance="two", agent="a"}', values: 1x20}
      - {series: 'whichlink_link_observed{instance="one", link="a->b"}', values: 0x20}
      - {series: 'whichlink_link_uncovered{instance="one", link="a->b"}', values: 1x20}
    promql_expr_test:
      - {eval_time: 20m, expr: ALERTS}

  - name: a group raises nothing once another shard has named one of its links
    interval: 1m
    input_series:
      - {series: 'whichlink_group_suspect{instance="one", links="x,y", kind="loss"}', values: 1x5}
      - {series: 'whichlink_group_member{instance="one", links="x,y", link="y", kind="loss"}', values: 1x5}
      - {series: 'whichlink_link_faulty{instance="two", link="y", kind="loss"}', values: 1x5}
    promql_expr_test:
      - eval_time: 5m
        expr: count by (alertname) (ALERTS)
        exp_samples: [{labels: '{alertname="WhichlinkLinkLoss"}', value: 1}]

  - name: an alert waits while its cause is about to be known
    interval: 1m
    input_series:
      - {series: 'whichlink_link_faulty{instance="one", link="a--b", kind="loss"}', values: 1x2}
      - {series: 'whichlink_link_cause_awaited{instance="one", link="a--b", kind="loss"}', values: 1 stale}
    promql_expr_test:
      - {eval_time: 0m, expr: ALERTS}
      - {eval_time: 1m, expr: count(ALERTS), exp_samples: [{labels: "{}", value: 1}]}

  - name: an alert says that a link flaps, or why it is unknown
    interval: 1m
    input_series:
      - {series: 'whichlink_link_faulty{instance="one", link="a--b", kind="down"}', values: 1x20}
      - {series: 'whichlink_link_flapping{instance="one", link="a--b"}', values: 1x20}
      - {series: 'whichlink_link_observed{instance="one", link="b--c"}', values: 0x20}
      - {series: 'whichlink_link_unknown{instance="one", link="b--c", reason="not_allowed"}', values: 1x20}
      - {series: 'whichlink_link_unknown_info{instance="one", link="b--c", detail="Add it to --allow."}', values: 1x20}
    alert_rule_test:
      - eval_time: 1m
        alertname: WhichlinkLinkDown
        exp_alerts:
          - exp_labels: {link: a--b, kind: down, severity: critical}
            exp_annotations:
              summary: a--b is flapping
              link_url: /?link=a--b
              incident_url: ""
              amount: ""
              ports: ""
              circuit: ""
              labels: ""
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
  - name: pairs that suffer alike raise one alert from two collectors, which outlasts a change of pairs
    interval: 1m
    input_series:
      - {series: 'whichlink_collector_info{instance="one", url="http://one"}', values: 1x4}
      - {series: 'whichlink_path_degraded{instance="one", group="a to b", kind="loss"}', values: _ 2 3 stale}
      - {series: 'whichlink_path_degraded{instance="two", group="a to b", kind="loss"}', values: _ 2 3 stale}
      - series: 'whichlink_path_degraded_info{group="a to b", kind="loss", pairs="a to b, a to c, b to c", url="http://one/?from=a&to=c"}'
        values: 1x4
    alert_rule_test:
      - {eval_time: 0m, alertname: WhichlinkPathDegraded}
      - {eval_time: 3m, alertname: WhichlinkPathDegraded}
      - eval_time: 2m
        alertname: WhichlinkPathDegraded
        exp_alerts:
          - exp_labels: {group: a to b, kind: loss, severity: warning}
            exp_annotations:
              summary: 'Pairs suffer, and no link is named for it: loss from a to b'
              pairs: '3: a to b, a to c, b to c'
              pair_url: http://one/?from=a&to=c
              runbook: http://one/manual/runbook.md#whichlinkpathdegraded
