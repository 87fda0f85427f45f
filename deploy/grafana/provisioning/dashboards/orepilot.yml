apiVersion: 1

providers:
  - name: orepilot
    folder: Orepilot
    type: file
    options:
      path: /etc/grafana/dashboards
