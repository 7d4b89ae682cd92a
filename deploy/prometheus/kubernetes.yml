# Scrapes the collector or the shards of ../kubernetes/, for a Prometheus in the same cluster.
# Put their namespace in the place of "default", and for shards.yaml "whichlink-shard" in the place of
# "whichlink-collector". With the Prometheus Operator, give the job as "additionalScrapeConfigs".
scrape_configs:
  - job_name: whichlink  # the alert rules need this name
    scrape_interval: 10s
    # The headless service lists each pod under a name that outlasts its address.
    dns_sd_configs:
      - names: [_http._tcp.whichlink-collector.default.svc.cluster.local]
