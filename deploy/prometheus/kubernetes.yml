# Scrapes the collector or the shards of ../kubernetes/, for a Prometheus in the same cluster.
# Its service account must be allowed to list and watch pods. With the Prometheus Operator, give this
# job as "additionalScrapeConfigs". The alert rules need the job's name.
scrape_configs:
  - job_name: whichlink
    scrape_interval: 10s
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: "app in (whichlink-collector, whichlink-shard)"}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_container_port_name], regex: http, action: keep}
      # A pod keeps its name when it gets another address.
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
