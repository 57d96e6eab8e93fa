global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

# The alert BoostdDown looks for jobs whose names start with "boostd".
scrape_configs:
  - job_name: boostd
    static_configs:
      - targets: ["boostd:8130"]

  # Compose's fleet profile. While it is off the name does not resolve, so no target counts as down.
  - job_name: boostd-fleet
    dns_sd_configs:
      - { names: [fleet], type: A, port: 8140 }
      - { names: [fleet], type: A, port: 8141 }
      - { names: [fleet], type: A, port: 8142 }
      - { names: [fleet], type: A, port: 8143 }
      - { names: [fleet], type: A, port: 8144 }
      - { names: [fleet], type: A, port: 8145 }
    relabel_configs:
      - source_labels: [__address__]
        regex: ".*:(.*)"
        replacement: "fleet:$1"
        target_label: instance
