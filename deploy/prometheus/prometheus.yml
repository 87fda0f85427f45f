global:
  scrape_interval: 5s # a car crosses a bin in some tens of seconds
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: orepilot # the alerts and dashboards rely on this name
    static_configs:
      # One entry for each tripper. Dashboards and alerts call it by its instance label.
      - targets: ["controller:9108"]
        labels:
          instance: tripper

# Alerts show on Prometheus's own page. To have them sent to someone, name an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager:9093"]
