# Scrapes a collector that runs on the same host with its default --http.
scrape_configs:
  - job_name: whichlink
    scrape_interval: 10s
    static_configs:
      - targets: ["127.0.0.1:9850"]
