apiVersion: 1
providers:
  - name: tickwatch
    folder: tickwatch
    type: file
    options:
      path: /etc/grafana/dashboards
