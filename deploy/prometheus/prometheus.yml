# List every engine of one book, standbys too. Give another book another job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: indexcast
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # With INDEXCAST_HTTP_TOKEN set:
    # authorization: {credentials_file: /etc/prometheus/indexcast-token}
