global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alert rules expect this job name.
  - job_name: rfq
    authorization:
      credentials_file: /run/secrets/rfq_read_key
    # One target for each address of the name. On Kubernetes, use the Service rfq-api-pods.
    dns_sd_configs:
      - names: [api]
        type: A
        port: 8000
        refresh_interval: 15s
