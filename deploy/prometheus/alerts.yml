# The collector confirms a fault before it says that an alert is due, so most of these need no "for".
# Two collectors of one network must raise the same alert, so the rules drop the labels that differ
# between them: instance, job, pod, node and replica. If yours differ in more, add those beside them.
groups:
  - name: whichlink-faults
    rules:
      # An alert stays as it was while no collector that could end it answers, for up to 15 minutes.
      # With --counters it waits up to 30 s for the cause, since Alertmanager sends it only once;
      # delete the first "unless" to have no such wait.
      - record: instance:whichlink_alert:held
        expr: >-
          (whichlink_alert unless on (instance, job, plan, link, kind) whichlink_link_cause_awaited)
          or (
            instance:whichlink_alert:held and on (instance, job, plan) (
              last_over_time(whichlink_judging[15m])
              unless ignoring (instance, job, pod, node, replica) whichlink_judging
            )
          )
      - record: network:whichlink_alert:max
        expr: max without (instance, job, pod, node, replica) (instance:whichlink_alert:held)
      - alert: WhichlinkLinkLoss
        expr: network:whichlink_alert:max{about="link", kind="loss"}
        annotations:
          summary: '{{ $labels.link }} is losing packets'
          link_url: &link_url >-
            {{ with printf "whichlink_collector_info and on (instance) (whichlink_link_observed{link=%q} or whichlink_link_faulty{link=%q})" $labels.link $labels.link | query }}{{ . | first | label "url" }}{{ end }}/?{{ with $labels.plan }}plan={{ . | urlquery }}&{{ end }}link={{ $labels.link | urlquery }}
          <<: &incident
            amount: >-
              {{ with printf "whichlink_incident_loss_ratio{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | value | humanizePercentage }} of packets lost{{ end }}{{ with printf "whichlink_incident_delay_seconds{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | value | humanizeDuration }} of added delay{{ end }}
            ports: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "ports" }}{{ end }}
            circuit: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "circuit" }}{{ end }}
            labels: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "labels" }}{{ end }}
            hurts: >-
              {{ with printf "whichlink_incident_impact_info{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "summary" }}{{ end }}
            cause: >-
              {{ with printf "whichlink_incident_cause_info{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "summary" }}{{ end }}
            incident_url: >-
              {{ with printf "whichlink_incident_confidence_ratio{subject=%q,kind=%q,plan=%q}" $labels.subject $labels.kind $labels.plan | query }}{{ . | first | label "url" }}{{ end }}
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkloss
      - alert: WhichlinkLinkDelay
        expr: network:whichlink_alert:max{about="link", kind="delay"}
        annotations:
          summary: '{{ $labels.link }} is delaying packets'
          link_url: *link_url
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkdelay
      - alert: WhichlinkLinkDown
        expr: network:whichlink_alert:max{about="link", kind="down"}
        annotations:
          summary: >-
            {{ $labels.link }} is {{ with printf "whichlink_link_flapping{link=%q,plan=%q}" $labels.link $labels.plan | query }}flapping{{ else }}down{{ end }}
          link_url: *link_url
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkdown
      - alert: WhichlinkRouterFault
        expr: network:whichlink_alert:max{about="router"}
        labels: {node: '{{ $labels.subject }}'}
        annotations:
          summary: 'The links of {{ $labels.subject }} fail together: {{ $labels.kind }}'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkrouterfault
      # A group often narrows to one link within a few intervals.
      - alert: WhichlinkSuspectGroup
        # Another shard, or the other of a pair, may have named the link already.
        expr: >-
          network:whichlink_alert:max{about="group"}
          unless on (links, kind, plan) (
            whichlink_group_member and ignoring (instance, job, pod, node, replica, links) whichlink_link_faulty == 1
          )
        for: 1m
        annotations:
          summary: 'One of {{ $labels.links }} is bad: {{ $labels.kind }}'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinksuspectgroup
      - alert: WhichlinkUnconfirmedFault
        expr: network:whichlink_alert:max{about="unconfirmed"}
        for: 1m
        annotations:
          summary: 'Probes are lost on {{ $labels.subject }}, but no other kind of probe confirms that a link is at fault'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkunconfirmedfault
      # The collector has waited a minute for an incident to explain it.
      - alert: WhichlinkPathDegraded
        expr: network:whichlink_alert:max{about="pairs"}
        annotations:
          summary: 'Pairs suffer, and no link is named for it: {{ $labels.kind }} from {{ $labels.group }}'
          pairs: >-
            {{ with printf "whichlink_path_degraded{group=%q,kind=%q,plan=%q}" $labels.group $labels.kind $labels.plan | query }}{{ . | first | value }}{{ end }}: {{ with printf "whichlink_path_degraded_info{group=%q,kind=%q,plan=%q}" $labels.group $labels.kind $labels.plan | query }}{{ . | first | label "pairs" }}{{ end }}
          pair_url: >-
            {{ with printf "whichlink_path_degraded_info{group=%q,kind=%q,plan=%q}" $labels.group $labels.kind $labels.plan | query }}{{ . | first | label "url" }}{{ end }}
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkpathdegraded

  - name: whichlink-health
    rules:
      - alert: WhichlinkAgentDown
        expr: >-
          max without (instance, job, pod, node, replica) (whichlink_agent_up) == 0
          unless max without (instance, job, pod, node, replica) (whichlink_agent_behind_maintenance)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'The agent {{ $labels.agent }} is silent'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkagentdown
      - alert: WhichlinkLinkUnobserved
        expr: >-
          max without (instance, job, pod, node, replica) (whichlink_link_observed) == 0
          unless max without (instance, job, pod, node, replica, reason) (
            whichlink_link_uncovered or whichlink_link_unknown{reason="behind_fault"}
            or whichlink_link_maintenance == 1 or whichlink_link_behind_maintenance
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.link }} has no verdict'
          # Annotations, since as labels they would restart the wait whenever the reason changes.
          reason: >-
            {{ with printf "whichlink_link_unknown{link=%q,plan=%q}" $labels.link $labels.plan | query }}{{ . | first | label "reason" }}{{ end }}
          detail: >-
            {{ with printf "whichlink_link_unknown_info{link=%q,plan=%q}" $labels.link $labels.plan | query }}{{ . | first | label "detail" }}{{ end }}
          link_url: *link_url
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkunobserved
      - alert: WhichlinkCoverageLost
        expr: >-
          max without (instance, job, pod, node, replica) (
            whichlink_link_coverage_lost unless ignoring (restored_by, reason) (
              whichlink_link_unknown{reason="behind_fault"}
              or whichlink_link_maintenance == 1 or whichlink_link_behind_maintenance
            )
          )
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Changed routes leave {{ $labels.link }} uncovered'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcoveragelost
      - alert: WhichlinkNetworkUnreadable
        expr: max without (instance, job, pod, node, replica) (whichlink_network_read_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A collector cannot read the network, and keeps its old plan'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinknetworkunreadable
      - alert: WhichlinkCountersUnreadable
        expr: min without (instance, job, pod, node, replica) (whichlink_counters_read_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No collector can read the routers' counters, so incidents get no cause"
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcountersunreadable
      - alert: WhichlinkTapDropping
        expr: >-
          max without (instance, job, pod, node, replica, fate) (rate(whichlink_agent_frames_total{fate="dropped"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The tap {{ $labels.agent }} is too slow for its traffic'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinktapdropping
      - alert: WhichlinkMirrorFaulty
        expr: >-
          max without (instance, job, pod, node, replica) (whichlink_agent_trouble{reason=~"mirror_lossy|mirror_one_way|mirror_cuts_frames|mirror_queues"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The mirror of the tap {{ $labels.agent }} is faulty'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkmirrorfaulty
      # A token that is less than a week old was meant to be brief.
      - alert: WhichlinkTokenExpiring
        expr: >-
          min without (instance, job, pod, node, replica) (whichlink_token_expiry_timestamp_seconds)
          == min without (instance, job, pod, node, replica) (whichlink_token_expiry_timestamp_seconds offset 7d)
          < time() + 7 * 86400
        labels: {severity: warning}
        annotations:
          summary: 'New agents cannot join after {{ $value | humanizeTimestamp }}'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinktokenexpiring
      - alert: WhichlinkCollectorMissing
        expr: >-
          absent(up{job="whichlink"})
          or count by (job) (up{job="whichlink"}) < count by (job) (up{job="whichlink"} offset 1h)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'Prometheus has lost a collector from its targets'
          description: >-
            Prometheus no longer tries to scrape it, so none of its links can alert. Look at the
            service discovery of the job "whichlink".
          runbook: >-
            {{ with query "whichlink_collector_info or on () last_over_time(whichlink_collector_info[1d])" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcollectormissing
      # These three are about one collector, and so do name it.
      - alert: WhichlinkCollectorStalled
        expr: whichlink_judging == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The collector {{ $labels.instance }} answers, but has stopped judging'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcollectorstalled
      - alert: WhichlinkCollectorDown
        expr: up{job="whichlink"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'The collector {{ $labels.instance }} does not answer'
          # The collector serves the runbook, so that address opens only if there is a second one.
          description: >-
            No link alerts until it is back, unless there is a second collector. Read its log.
            Exit status 2 means bad settings, which 'whichlink config check' explains.
          runbook: >-
            {{ with query "whichlink_collector_info or on () last_over_time(whichlink_collector_info[1d])" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcollectordown
      - alert: WhichlinkDatabaseFailing
        expr: whichlink_database_writable == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'The collector {{ $labels.instance }} cannot write to its database'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkdatabasefailing
