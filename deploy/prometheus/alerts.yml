# One job is one consumer group, and its name begins with "intertick".
# docs/operations.md says what to do about each alert.
groups:
  - name: intertick-workers
    rules:
      # Workers that vanish from service discovery leave no `up` series, hence the look back.
      - alert: IntertickDown
        expr: |
          max by (job) (max_over_time(up{job=~"intertick.*"}[1h]))
            unless max by (job) (up{job=~"intertick.*"} == 1)
          or absent_over_time(up{job=~"intertick.*"}[1h])
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No intertick worker answers Prometheus.

      - alert: IntertickWorkerDown
        expr: up{job=~"intertick.*"} == 0 and on (job) up{job=~"intertick.*"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is down; other workers are up."

      - alert: IntertickRestarting
        expr: changes(process_start_time_seconds{job=~"intertick.*"}[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in 30 minutes."

      - alert: IntertickNotReady
        expr: max by (job) (intertick_ready) == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "No worker of {{ $labels.job }} is ready."

      - alert: IntertickWorkerNotReady
        expr: intertick_ready == 0 and on (job) intertick_ready == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready; other workers are."

      # The look back keeps the alert up through the restart that a liveness probe causes.
      - alert: IntertickStalled
        expr: min_over_time(intertick_healthy[5m]) == 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has failed /healthz in the last 5 minutes."

      - alert: IntertickFailing
        expr: increase(intertick_failures_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps failing and restoring its partitions."

      - alert: IntertickRebalancing
        expr: max by (job) (increase(intertick_rebalances_total[5m])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The partitions of {{ $labels.job }} keep moving between workers."

  - name: intertick-flow
    rules:
      # In seconds, since a count of messages means something else at every rate.
      - alert: IntertickLagging
        expr: |
          max by (job, partition) (
            timestamp(intertick_last_message_timestamp_seconds)
              - intertick_last_message_timestamp_seconds > 30
            and intertick_lag_messages > 0
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: >-
            Partition {{ $labels.partition }} of {{ $labels.job }} is
            {{ $value | humanizeDuration }} behind.

      - alert: IntertickSlow
        expr: |
          histogram_quantile(0.99, sum by (job, le) (rate(intertick_latency_seconds_bucket[2m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            The 99th percentile of {{ $labels.job }}'s latency is {{ $value | humanizeDuration }}.

      # Heartbeats stop outside the session, so they tell a dead feed from a closed market.
      - alert: IntertickFeedSilent
        expr: |
          sum by (job) (rate(intertick_messages_total[1m])) == 0
          and sum by (job) (rate(intertick_heartbeats_total[1m])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} gets no messages, and the session is open."

      # A feed that is dead before the open starts no spell, and so no heartbeats but a risk
      # forecaster's.
      - alert: IntertickNoInput
        expr: |
          sum by (job) (rate(intertick_messages_total[5m])) == 0
          and sum by (job) (rate(intertick_forecasts_total[5m] offset 1w)) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} gets no messages, but was busy at this time last week."

      - alert: IntertickNothingUsable
        expr: |
          (
            sum by (job) (rate(intertick_dead_letters_total[2m]))
            + sum by (job) (rate(intertick_skipped_total{reason!~"outside_session|not_a_trade"}[2m]))
          ) / sum by (job) (rate(intertick_messages_total[2m])) > 0.999
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} can use none of the messages that it gets."

      - alert: IntertickDeadLetters
        expr: sum by (job, reason) (increase(intertick_dead_letters_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $labels.job }} refused about {{ $value | printf "%.0f" }} messages as
            {{ $labels.reason }} in 15 minutes.

      - alert: IntertickTicksOutOfOrder
        expr: |
          sum by (job) (rate(intertick_skipped_total{reason=~"late|duplicate"}[5m]))
            / sum by (job) (rate(intertick_messages_total[5m])) > 0.01
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of {{ $labels.job }}'s messages are late or repeated.

      - alert: IntertickSymbolsSplit
        expr: max by (job) (intertick_split_symbols) > 0
        labels: { severity: critical }
        annotations:
          summary: >-
            Symbols of {{ $labels.job }} arrive on more than one partition, so their forecasts are
            wrong. Its producers must key each message by its symbol, with one partitioner.

      - alert: IntertickSymbolLimit
        expr: sum by (job) (increase(intertick_skipped_total{reason="symbol_limit"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has no room for new symbols, and skips their ticks."

  - name: intertick-models
    rules:
      # Chance alone passes 2 / sqrt(n) less than once in a thousand. The 0.15 allows for a fresh
      # fit not being exact either; lower it to just above what yours shows after a refit.
      - alert: IntertickStaleFit
        expr: |
          max by (job, forecaster) (
            intertick_calibration_distance > 0.15 + 2 / sqrt(intertick_calibration_samples)
          )
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: >-
            The recent pit values of {{ $labels.forecaster }} are {{ $value | printf "%.2f" }} from
            uniform.

      # Checks overlap, so one sharp move is up to 4 breaches, and it can be so in every symbol at
      # once. Hence the margin grows with the symbols, not with their square root: it is three such
      # moves of the whole market, on top of three times the breaches that the level allows.
      - alert: IntertickValueAtRiskBreached
        expr: |
          sum by (job, forecaster, field) (increase(intertick_var_breaches_total[6h]))
            / sum by (job, forecaster, field) (increase(intertick_var_expected_breaches_total[6h]))
          and
            sum by (job, forecaster, field) (increase(intertick_var_breaches_total[6h]))
              - 3 * sum by (job, forecaster, field) (increase(intertick_var_expected_breaches_total[6h]))
            > on (job) group_left ()
              12 * sum by (job) (max by (job, partition) (max_over_time(intertick_symbols[6h])))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: >-
            In 6 hours {{ $labels.field }} of {{ $labels.forecaster }} was passed
            {{ $value | printf "%.1f" }} times as often as its level allows.

      - alert: IntertickModelFileRefused
        expr: intertick_model_file_refused == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its model file, and could not restart with it."

      - alert: IntertickModelsDiffer
        expr: count by (job) (count by (job, model_id) (intertick_model_info)) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.job }} has {{ $value }} different model files in force."
