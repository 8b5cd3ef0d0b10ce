# The health of tickwatch itself. Market incidents reach Alertmanager through `tickwatch alerts`.
# The rules expect the jobs `tickwatch` (the monitor) and `tickwatch-alerts`.
groups:
  - name: tickwatch.records
    rules:
      - record: job:tickwatch_ticks:rate5m
        expr: sum by (job) (rate(tickwatch_ticks_total[5m]))
      - record: job:tickwatch_rejects:rate5m
        expr: sum by (job) (rate(tickwatch_rejects_total[5m]))
      - record: job:tickwatch_latency_seconds:p99_5m
        expr: histogram_quantile(0.99, sum by (job, le) (rate(tickwatch_latency_seconds_bucket[5m])))
      - record: job:tickwatch_realised_per_budget:ratio
        expr: sum by (job) (tickwatch_realised_daily_incidents) / (sum by (job) (tickwatch_budget_daily_incidents) > 0)

  - name: tickwatch.alerts
    rules:
      - alert: TickwatchDown
        expr: absent(up{job="tickwatch"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No tickwatch worker answers.
          description: Nothing is watching the market. Ticks wait in Kafka and are judged once a worker starts.

      - alert: TickwatchWorkerDown
        expr: up{job="tickwatch"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The tickwatch worker {{ $labels.instance }} does not answer.
          description: Any other workers take over its partitions. Its log says why it stopped.

      - alert: TickwatchNotReady
        expr: tickwatch_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The tickwatch worker {{ $labels.instance }} is not judging ticks.
          description: Its /readyz gives the reason, such as an unreachable broker.

      - alert: TickwatchHangingTransaction
        # The worker has already waited for longer than any of its transactions can last.
        expr: max by (job) (tickwatch_hanging_transactions) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A Kafka transaction hangs, and holds back ticks or alerts.
          description: It will not end by itself. The workers' logs give the command that aborts it.

      - alert: TickwatchBehind
        # More than a minute's work at the present rate. A stalled partition divides by 0, giving +Inf.
        expr: |
          max by (job, topic, partition) (tickwatch_lag_messages) > 100
          and max by (job, topic, partition) (tickwatch_lag_messages)
            / sum by (job, topic, partition) (rate(tickwatch_messages_total[5m])) > 60
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: tickwatch is {{ $value | humanize }} messages behind on {{ $labels.topic }}[{{ $labels.partition }}].
          description: Alerts come late, and silence is not noticed. Add workers, or partitions if each has only one.

      - alert: TickwatchSlow
        expr: job:tickwatch_latency_seconds:p99_5m > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Ticks wait up to {{ $value | humanizeDuration }} before tickwatch commits them.
          description: Check the lag, the brokers, and the clocks of the producers.

      - alert: TickwatchRejecting
        expr: job:tickwatch_rejects:rate5m / (job:tickwatch_rejects:rate5m + job:tickwatch_ticks:rate5m) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: tickwatch refuses {{ $value | humanizePercentage }} of its input.
          description: The dead-letter topic has each message with its reason. The feed's format may have changed.

      - alert: TickwatchLostMessages
        # A worker finds a loss as it starts, so the counter's first sample may already be above 0.
        expr: |
          increase(tickwatch_lost_messages_total[30m]) > 0
          or (tickwatch_lost_messages_total > 0 unless tickwatch_lost_messages_total offset 30m)
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted ticks before tickwatch read them.
          description: The log of {{ $labels.instance }} gives the offsets. Raise the input topic's retention.

      - alert: TickwatchWatchFailed
        expr: sum by (job, watch) (tickwatch_failed_watches) > 0
        labels: {severity: warning}
        annotations:
          summary: The watch {{ $labels.watch }} failed and is switched off.
          description: The other watches go on. The worker's log has the error.

      - alert: TickwatchSplitSymbols
        expr: tickwatch_split_symbols > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Some symbols arrive on more than one partition.
          description: Each partition sees only part of their ticks. Run with --route, or key messages by symbol with one partitioner.

      - alert: TickwatchOverBudget
        expr: job:tickwatch_realised_per_budget:ratio > 2
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: Incidents run at {{ $value | printf "%.1f" }} times the budget.
          description: Either the market is in turmoil or the feed has changed. Look at which kinds and symbols alert.

      - alert: TickwatchDeliveryDown
        expr: up{job="tickwatch-alerts"} == 0 or tickwatch_subscriber_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Alerts are not being delivered by {{ $labels.instance }}.
          description: It is down, or cannot reach Kafka. Alerts wait in their topic.

      - alert: TickwatchSubscriberFailing
        expr: tickwatch_subscriber_failing_seconds > 600
        labels: {severity: warning}
        annotations:
          summary: The subscriber {{ $labels.subscriber }} has refused alerts for {{ $value | humanizeDuration }}.
          description: Its alerts wait for as long as the alerts topic keeps them.
