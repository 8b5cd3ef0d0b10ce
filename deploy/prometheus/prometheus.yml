global:
  scrape_interval: 15s  # if you change it, change the monitor's metrics.scrape_interval too
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # By DNS, so that every copy is found after `docker compose up --scale monitor=3`.
  - job_name: tickwatch
    dns_sd_configs:
      - {names: [monitor], type: A, port: 9478}
  - job_name: tickwatch-alerts
    static_configs:
      - targets: ["alerts:9478"]
