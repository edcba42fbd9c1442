# For `promtool test rules`. Each check lists every alert that fires, so it also shows that the
# others stay quiet. Samples are a minute apart.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m

tests:
  - name: the workers go down one after the other
    interval: 1m
    input_series:
      - { series: 'up{job="intertick", instance="a"}', values: 1 0x20 }
      - { series: 'up{job="intertick", instance="b"}', values: 1x9 0x10 }
      - { series: 'up{job="another", instance="c"}', values: 0x20 }
    promql_expr_test:
      - &quiet
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - <<: *quiet
        eval_time: 7m
        exp_samples: [{ labels: '{alertname="IntertickWorkerDown"}', value: 1 }]
      - &down
        <<: *quiet
        eval_time: 12m
        exp_samples: [{ labels: '{alertname="IntertickDown"}', value: 1 }]

  - name: one of two groups vanishes from service discovery
    interval: 1m
    input_series:
      - &up { series: 'up{job="intertick", instance="a"}', values: 1x90 }
      - { series: 'up{job="intertick-crypto", instance="b"}', values: 1x9 stale }
    promql_expr_test: [*quiet, *down]

  - name: no worker was ever found
    interval: 1m
    promql_expr_test: [*down]

  - name: one restart is no crash loop
    interval: 1m
    input_series:
      - *up
      - { series: 'process_start_time_seconds{job="intertick"}', values: 1 2x7 3 4x5 }
    promql_expr_test:
      - *quiet
      - <<: *quiet
        eval_time: 10m
        exp_samples: [{ labels: '{alertname="IntertickRestarting"}', value: 1 }]

  - name: both workers compile, one never joins, then Kafka goes away
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_ready{job="intertick", instance="a"}', values: 0 0 1x18 0x10 }
      - { series: 'intertick_ready{job="intertick", instance="b"}', values: 0x30 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 1m }
      - *quiet
      - <<: *quiet
        eval_time: 15m
        exp_samples: [{ labels: '{alertname="IntertickWorkerNotReady"}', value: 1 }]
      - <<: *quiet
        eval_time: 25m
        exp_samples: [{ labels: '{alertname="IntertickNotReady"}', value: 1 }]

  - name: a stall is still reported after the restart that ends it
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_healthy{job="intertick"}', values: 1x5 0 1x10 }
    promql_expr_test:
      - *quiet
      - <<: *quiet
        eval_time: 9m
        exp_samples: [{ labels: '{alertname="IntertickStalled"}', value: 1 }]
      - { <<: *quiet, eval_time: 13m }

  - name: a burst of failures and rebalances passes, a steady trickle does not
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_failures_total{job="intertick"}', values: 0 20x33 20+1x40 }
      - { series: 'intertick_rebalances_total{job="intertick"}', values: 0 20x33 20+1x40 }
    promql_expr_test:
      - *quiet
      - { <<: *quiet, eval_time: 34m }
      - <<: *quiet
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="IntertickFailing"}', value: 1 }
          - { labels: '{alertname="IntertickRebalancing"}', value: 1 }

  - name: partition 0 is busy, 1 is idle, and only 2 is behind
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_lag_messages{job="intertick", partition="0"}', values: 50000x9 }
      - { series: 'intertick_lag_messages{job="intertick", partition="1"}', values: 0x9 }
      - { series: 'intertick_lag_messages{job="intertick", partition="2"}', values: 40x9 }
      - series: 'intertick_last_message_timestamp_seconds{job="intertick", partition="0"}'
        values: -1+60x9
      - series: 'intertick_last_message_timestamp_seconds{job="intertick", partition="1"}'
        values: 0x9
      - series: 'intertick_last_message_timestamp_seconds{job="intertick", partition="2"}'
        values: 0+30x9
    alert_rule_test:
      - alertname: IntertickLagging
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: intertick, partition: "2", severity: critical }
            exp_annotations: { summary: Partition 2 of intertick is 2m 30s behind. }

  - name: the share of slow messages goes from 0.5% to 10%
    interval: 1m
    input_series:
      - *up
      - series: 'intertick_latency_seconds_bucket{job="intertick", le="1.0"}'
        values: 0+995x19 19900+900x20
      - { series: 'intertick_latency_seconds_bucket{job="intertick", le="2.5"}', values: 0+1000x40 }
      - { series: 'intertick_latency_seconds_bucket{job="intertick", le="+Inf"}', values: 0+1000x40 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 20m }
      - <<: *quiet
        eval_time: 35m
        exp_samples: [{ labels: '{alertname="IntertickSlow"}', value: 1 }]

  - name: the market closes, and later the feed dies within the session
    interval: 30s
    input_series:
      - *up
      - { series: 'intertick_messages_total{job="intertick"}', values: 0+100x9 900x30 900+100x9 1800x20 }
      - { series: 'intertick_heartbeats_total{job="intertick"}', values: 0+5x9 45x30 45+5x30 }
    promql_expr_test:
      - *quiet
      - { <<: *quiet, eval_time: 19m }
      - <<: *quiet
        eval_time: 30m
        exp_samples: [{ labels: '{alertname="IntertickFeedSilent"}', value: 1 }]

  - name: the night's ticks are all skipped, and then the symbols are renamed
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_messages_total{job="intertick"}', values: 0+100x20 }
      - { series: 'intertick_dead_letters_total{job="intertick", reason="bad_json"}', values: 0x20 }
      - series: 'intertick_skipped_total{job="intertick", reason="outside_session"}'
        values: 0+100x10 1000x9
      - series: 'intertick_skipped_total{job="intertick", reason="unknown_symbol"}'
        values: 0x10 100+100x9
    promql_expr_test:
      - { <<: *quiet, eval_time: 10m }
      - <<: *quiet
        eval_time: 18m
        exp_samples: [{ labels: '{alertname="IntertickNothingUsable"}', value: 1 }]

  - name: a single dead letter is reported, and then forgotten
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_dead_letters_total{job="intertick", reason="bad_json"}', values: 0x19 1x20 }
    promql_expr_test: [*quiet, { <<: *quiet, eval_time: 40m }]
    alert_rule_test:
      - alertname: IntertickDeadLetters
        eval_time: 21m
        exp_alerts:
          - exp_labels: { job: intertick, reason: bad_json, severity: warning }
            exp_annotations: { summary: intertick refused about 1 messages as bad_json in 15 minutes. }

  - name: the share of late ticks goes from 0.5% to 5%
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_messages_total{job="intertick"}', values: 0+1000x40 }
      - { series: 'intertick_skipped_total{job="intertick", reason="late"}', values: 0+5x19 100+50x20 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 20m }
      - <<: *quiet
        eval_time: 35m
        exp_samples: [{ labels: '{alertname="IntertickTicksOutOfOrder"}', value: 1 }]

  - name: a producer sends ticks without keys for a while
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_split_symbols{job="intertick"}', values: 0x19 3x10 0x10 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 19m }
      - <<: *quiet
        eval_time: 21m
        exp_samples: [{ labels: '{alertname="IntertickSymbolsSplit"}', value: 1 }]
      - { <<: *quiet, eval_time: 35m }

  - name: a new symbol finds no room
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_skipped_total{job="intertick", reason="symbol_limit"}', values: 0x19 3x20 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 19m }
      - <<: *quiet
        eval_time: 21m
        exp_samples: [{ labels: '{alertname="IntertickSymbolLimit"}', value: 1 }]
      - { <<: *quiet, eval_time: 40m }

  - name: a distance counts only if it is large and has enough spells behind it
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_calibration_distance{job="intertick", forecaster="stale"}', values: 0.25x40 }
      - { series: 'intertick_calibration_samples{job="intertick", forecaster="stale"}', values: 5000x40 }
      - { series: 'intertick_calibration_distance{job="intertick", forecaster="rare"}', values: 0.25x40 }
      - { series: 'intertick_calibration_samples{job="intertick", forecaster="rare"}', values: 50x40 }
      - { series: 'intertick_calibration_distance{job="intertick", forecaster="fair"}', values: 0.1x40 }
      - { series: 'intertick_calibration_samples{job="intertick", forecaster="fair"}', values: 5000x40 }
    promql_expr_test: [*quiet]
    alert_rule_test:
      - alertname: IntertickStaleFit
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: intertick, forecaster: stale, severity: warning }
            exp_annotations: { summary: The recent pit values of stale are 0.25 from uniform. }

  - name: of two symbols' values at risk, one is passed 4 times too often, over a worker's restart
    interval: 1m
    input_series:
      - { series: 'up{job="intertick", instance="a"}', values: 1x120 }
      - { series: 'intertick_symbols{job="intertick", instance="a", partition="0"}', values: 1x120 }
      - { series: 'intertick_symbols{job="intertick", instance="b", partition="1"}', values: 1x120 }
      - series: 'intertick_var_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_10s"}'
        values: 0+1x59 0+1x60
      - series: 'intertick_var_expected_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_10s"}'
        values: 0+0.25x59 0+0.25x60
      - series: 'intertick_var_breaches_total{job="intertick", instance="b", forecaster="risk", field="var99_10s"}'
        values: 0+1x120
      - series: 'intertick_var_expected_breaches_total{job="intertick", instance="b", forecaster="risk", field="var99_10s"}'
        values: 0+0.25x120
      # Many breaches, but under three times the expected number.
      - series: 'intertick_var_breaches_total{job="intertick", instance="a", forecaster="risk", field="var95_10s"}'
        values: 0+6x120
      - series: 'intertick_var_expected_breaches_total{job="intertick", instance="a", forecaster="risk", field="var95_10s"}'
        values: 0+2.4x120
      # A high ratio, from one move.
      - series: 'intertick_var_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_30m"}'
        values: 0x9 8x110
      - series: 'intertick_var_expected_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_30m"}'
        values: 0+0.003x120
    promql_expr_test: [{ <<: *quiet, eval_time: 45m }]
    alert_rule_test:
      - alertname: IntertickValueAtRiskBreached
        eval_time: 100m
        exp_alerts:
          - exp_labels: { job: intertick, forecaster: risk, field: var99_10s, severity: warning }
            exp_annotations:
              summary: In 6 hours var99_10s of risk was passed 4.0 times as often as its level allows.

  - name: two sharp moves of a whole market of 500 symbols are not evidence, but eight are
    interval: 1m
    input_series:
      - { series: 'up{job="intertick", instance="a"}', values: 1x120 }
      - { series: 'intertick_symbols{job="intertick", partition="0"}', values: 500x120 }
      - series: 'intertick_var_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_5m"}'
        values: 0x9 2000x9 4000x59 6000+2000x5 16000x34
      - series: 'intertick_var_expected_breaches_total{job="intertick", instance="a", forecaster="risk", field="var99_5m"}'
        values: 0+4x120
    promql_expr_test:
      - { <<: *quiet, eval_time: 75m }
      - <<: *quiet
        eval_time: 110m
        exp_samples: [{ labels: '{alertname="IntertickValueAtRiskBreached"}', value: 1 }]

  - name: one worker takes a new model file and the other refuses its copy
    interval: 1m
    input_series:
      - *up
      - { series: 'intertick_model_info{job="intertick", partition="0", model_id="old"}', values: 1x14 stale }
      - { series: 'intertick_model_info{job="intertick", partition="0", model_id="new"}', values: _x15 1x15 }
      - { series: 'intertick_model_info{job="intertick", partition="1", model_id="old"}', values: 1x30 }
      - { series: 'intertick_model_file_refused{job="intertick", instance="b"}', values: 0x14 1x15 }
    promql_expr_test:
      - { <<: *quiet, eval_time: 14m }
      - <<: *quiet
        eval_time: 28m
        exp_samples:
          - { labels: '{alertname="IntertickModelFileRefused"}', value: 1 }
          - { labels: '{alertname="IntertickModelsDiffer"}', value: 1 }
