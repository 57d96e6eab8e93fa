apiVersion: 1
providers:
  - name: boostd
    type: file
    options:
      path: /etc/grafana/dashboards
