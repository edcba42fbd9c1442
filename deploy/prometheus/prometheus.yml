# For compose.yaml. Alerts show in Prometheus and on the dashboard; nothing is sent anywhere.
global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: intertick
    # The name has one address for each container, so added workers are found too.
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 5s
