# A central Prometheus that takes the verdicts from each region's. Each region alerts by itself.
# To push instead, start the central one with --web.enable-remote-write-receiver, and give the others:
#   remote_write: [{url: "http://central.example:9090/api/v1/write"}]
scrape_configs:
  - job_name: whichlink-regions
    metrics_path: /federate
    honor_labels: true
    params:
      "match[]": ['{__name__=~"whichlink_(link|group|node|incident)_.*|whichlink_(agent_up|judging)"}']
    static_configs:
      - targets: ["east.example:9090", "west.example:9090"]
