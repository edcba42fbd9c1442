apiVersion: 1
providers:
  - name: intertick
    type: file
    options:
      path: /etc/grafana/dashboards
