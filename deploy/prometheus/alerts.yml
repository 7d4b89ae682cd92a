# The collector has confirmed a fault before it exports it, so those alerts need no "for".
# With --counters they wait up to 30 s for the cause, since Alertmanager sends an alert only once;
# delete "unless whichlink_link_cause_awaited" to have no such wait.
# No alert keeps the label "instance": two collectors of one network then raise the same alert.
groups:
  - name: whichlink-faults
    rules:
      - alert: WhichlinkLinkLoss
        expr: >-
          max without (instance, job) (whichlink_link_faulty{kind="loss"} unless whichlink_link_cause_awaited) == 1
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.link }} is losing packets'
          link_url: &link_url >-
            {{ with printf "whichlink_collector_info and on (instance) (whichlink_link_observed{link=%q} or whichlink_link_faulty{link=%q})" $labels.link $labels.link | query }}{{ . | first | label "url" }}{{ end }}/?{{ with $labels.plan }}plan={{ . | urlquery }}&{{ end }}link={{ $labels.link | urlquery }}
          <<: &incident
            amount: >-
              {{ with printf "whichlink_incident_loss_ratio{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | value | humanizePercentage }} of packets lost{{ end }}{{ with printf "whichlink_incident_delay_seconds{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | value | humanizeDuration }} of added delay{{ end }}
            ports: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | label "ports" }}{{ end }}
            circuit: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | label "circuit" }}{{ end }}
            labels: >-
              {{ with printf "whichlink_incident_location_info{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | label "labels" }}{{ end }}
            cause: >-
              {{ with printf "whichlink_incident_cause_info{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | label "summary" }}{{ end }}
            incident_url: >-
              {{ with printf "whichlink_incident_confidence_ratio{subject=%q,kind=%q,plan=%q}" (or $labels.link $labels.node $labels.links $labels.subject) $labels.kind $labels.plan | query }}{{ . | first | label "url" }}{{ end }}
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkloss
      - alert: WhichlinkLinkDelay
        expr: >-
          max without (instance, job) (whichlink_link_faulty{kind="delay"} unless whichlink_link_cause_awaited) == 1
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.link }} is delaying packets'
          link_url: *link_url
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkdelay
      - alert: WhichlinkLinkDown
        expr: >-
          max without (instance, job) (whichlink_link_faulty{kind="down"} unless whichlink_link_cause_awaited) == 1
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.link }} is {{ with printf "whichlink_link_flapping{link=%q,plan=%q}" $labels.link $labels.plan | query }}flapping{{ else }}down{{ end }}
          link_url: *link_url
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinklinkdown
      - alert: WhichlinkRouterFault
        expr: max without (instance, job) (whichlink_node_faulty)
        labels: {severity: critical}
        annotations:
          summary: 'The links of {{ $labels.node }} fail together: {{ $labels.kind }}'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkrouterfault
      # A group often narrows to one link within a few intervals.
      - alert: WhichlinkSuspectGroup
        # Another shard, or the other of a pair, may have named the link already.
        expr: >-
          max without (instance, job) (whichlink_group_suspect)
          unless max without (instance, job, link) (
            whichlink_group_member and ignoring (instance, job, links) whichlink_link_faulty == 1
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'One of {{ $labels.links }} is bad: {{ $labels.kind }}'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinksuspectgroup
      - alert: WhichlinkUnconfirmedFault
        expr: max without (instance, job) (whichlink_incident_unconfirmed)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Probes are lost on {{ $labels.subject }}, or it is {{ $labels.or_else }}'
          <<: *incident
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkunconfirmedfault
      # The collector has waited a minute for an incident to explain it.
      - alert: WhichlinkPathDegraded
        expr: max without (instance, job) (whichlink_path_degraded)
        labels: {severity: warning}
        annotations:
          summary: 'Pairs suffer, and no link is named for it: {{ $labels.kind }} from {{ $labels.group }}'
          pairs: >-
            {{ $value }}: {{ with printf "whichlink_path_degraded_info{group=%q,kind=%q,plan=%q}" $labels.group $labels.kind $labels.plan | query }}{{ . | first | label "pairs" }}{{ end }}
          pair_url: >-
            {{ with printf "whichlink_path_degraded_info{group=%q,kind=%q,plan=%q}" $labels.group $labels.kind $labels.plan | query }}{{ . | first | label "url" }}{{ end }}
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkpathdegraded

  - name: whichlink-health
    rules:
      - alert: WhichlinkAgentDown
        expr: max without (instance, job) (whichlink_agent_up) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'The agent {{ $labels.agent }} is silent'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkagentdown
      - alert: WhichlinkLinkUnobserved
        expr: >-
          max without (instance, job) (whichlink_link_observed) == 0
          unless max without (instance, job) (whichlink_link_uncovered)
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
        expr: max without (instance, job) (whichlink_link_coverage_lost)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'Changed routes leave {{ $labels.link }} uncovered'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcoveragelost
      - alert: WhichlinkNetworkUnreadable
        expr: max without (instance, job) (whichlink_network_read_failing) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A collector cannot read the network, and keeps its old plan'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinknetworkunreadable
      - alert: WhichlinkCountersUnreadable
        expr: min without (instance, job) (whichlink_counters_read_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No collector can read the routers' counters, so incidents get no cause"
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkcountersunreadable
      - alert: WhichlinkTapDropping
        expr: >-
          max without (instance, job, fate) (rate(whichlink_agent_frames_total{fate="dropped"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The tap {{ $labels.agent }} is too slow for its traffic'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinktapdropping
      - alert: WhichlinkMirrorFaulty
        expr: >-
          max without (instance, job) (whichlink_agent_trouble{reason=~"mirror_lossy|mirror_one_way|mirror_cuts_frames|mirror_queues"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The mirror of the tap {{ $labels.agent }} is faulty'
          runbook: >-
            {{ with query "whichlink_collector_info" }}{{ . | first | label "url" }}{{ end }}/manual/runbook.md#whichlinkmirrorfaulty
      # These two are about one collector, and so do name it.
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
