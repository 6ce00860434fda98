# Scrapes one controller, and loads the alert rules that lie beside this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: nsfib
    static_configs:
      - targets: ["127.0.0.1:8080"]
    # If the API has a token:
    # authorization:
    #   credentials_file: /etc/prometheus/nsfib.token
