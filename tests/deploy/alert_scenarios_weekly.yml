# A week has to pass, so the rules are evaluated less often than in alert_scenarios.yml.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 20m

tests:
  - name: the market opened an hour in, and a week later no messages come
    interval: 2m
    input_series:
      - { series: 'intertick_forecasts_total{job="intertick"}', values: 0x29 0+100x60 }
      - { series: 'intertick_messages_total{job="intertick"}', values: _x5000 6000x130 }
    alert_rule_test:
      - { alertname: IntertickNoInput, eval_time: 7d40m }
      - alertname: IntertickNoInput
        eval_time: 7d100m
        exp_alerts:
          - exp_labels: { job: intertick, severity: warning }
            exp_annotations:
              summary: intertick gets no messages, but was busy at this time last week.
