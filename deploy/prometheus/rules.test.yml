# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: the only worker dies
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch", instance="a"}', values: 1x9 0x20}
    alert_rule_test:
      - {eval_time: 11m, alertname: TickwatchDown, exp_alerts: []}
      - eval_time: 12m
        alertname: TickwatchDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No tickwatch worker answers.
              description: Nothing is watching the market. Ticks wait in Kafka and are judged once a worker starts.

  - name: every worker leaves service discovery
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch", instance="a"}', values: 1x4 stale}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{alertname="TickwatchDown"}', value: 1}]

  - name: one worker of three dies, and another cannot work
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch", instance="a"}', values: 1x20}
      - {series: 'up{job="tickwatch", instance="b"}', values: 0x20}
      - {series: 'tickwatch_ready{job="tickwatch", instance="a"}', values: 0x2 1x17}
      - {series: 'tickwatch_ready{job="tickwatch", instance="c"}', values: 0x20}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 4m, exp_samples: []}
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="TickwatchWorkerDown", instance="b"}', value: 1}
          - {labels: '{alertname="TickwatchNotReady", instance="c"}', value: 1}

  - name: behind means minutes of work, not a count of messages
    interval: 1m
    input_series:
      # Busy and half a second behind; slow and an hour behind; stalled; idle after a marker.
      - {series: 'tickwatch_lag_messages{job="tickwatch", topic="t", partition="0"}', values: 50000x20}
      - {series: 'tickwatch_messages_total{job="tickwatch", topic="t", partition="0"}', values: 0+6000000x20}
      - {series: 'tickwatch_lag_messages{job="tickwatch", topic="t", partition="1"}', values: 36000x20}
      - {series: 'tickwatch_messages_total{job="tickwatch", topic="t", partition="1"}', values: 0+600x20}
      - {series: 'tickwatch_lag_messages{job="tickwatch", topic="t", partition="2"}', values: 500x20}
      - {series: 'tickwatch_messages_total{job="tickwatch", topic="t", partition="2"}', values: 7x20}
      - {series: 'tickwatch_lag_messages{job="tickwatch", topic="t", partition="3"}', values: 1x20}
      - {series: 'tickwatch_messages_total{job="tickwatch", topic="t", partition="3"}', values: 7x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: TickwatchBehind, exp_alerts: []}
      - eval_time: 15m
        alertname: TickwatchBehind
        exp_alerts:
          - exp_labels: {severity: critical, job: tickwatch, topic: t, partition: "1"}
            exp_annotations:
              summary: tickwatch is 36k messages behind on t[1].
              description: &behind Alerts come late, and silence is not noticed. Add workers, or partitions if each has only one.
          - exp_labels: {severity: critical, job: tickwatch, topic: t, partition: "2"}
            exp_annotations:
              summary: tickwatch is 500 messages behind on t[2].
              description: *behind

  - name: each symptom raises its own alert, and a sound job raises none
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch"}', values: 1x400}
      - {series: 'tickwatch_latency_seconds_bucket{job="ill", le="10"}', values: 0+10x400}
      - {series: 'tickwatch_latency_seconds_bucket{job="ill", le="30"}', values: 0+60x400}
      - {series: 'tickwatch_latency_seconds_bucket{job="ill", le="+Inf"}', values: 0+60x400}
      - {series: 'tickwatch_latency_seconds_bucket{job="sound", le="0.1"}', values: 0+60x400}
      - {series: 'tickwatch_latency_seconds_bucket{job="sound", le="+Inf"}', values: 0+60x400}
      - {series: 'tickwatch_ticks_total{job="ill"}', values: 0x400}
      - {series: 'tickwatch_rejects_total{job="ill"}', values: 0+60x400}
      - {series: 'tickwatch_ticks_total{job="sound"}', values: 0+60000x400}
      - {series: 'tickwatch_rejects_total{job="sound"}', values: 0+60x400}
      - {series: 'tickwatch_failed_watches{job="ill", watch="w"}', values: 1x400}
      - {series: 'tickwatch_hanging_transactions{job="ill"}', values: 1x400}
      - {series: 'tickwatch_hanging_transactions{job="sound"}', values: 0x400}
      - {series: 'tickwatch_split_symbols{job="ill"}', values: 3x400}
      - {series: 'tickwatch_split_symbols{job="sound"}', values: 0x400}
      - {series: 'tickwatch_realised_daily_incidents{job="ill"}', values: 150x400}
      - {series: 'tickwatch_budget_daily_incidents{job="ill"}', values: 50x400}
      - {series: 'tickwatch_realised_daily_incidents{job="sound"}', values: 60x400}
      - {series: 'tickwatch_budget_daily_incidents{job="sound"}', values: 50x400}
    promql_expr_test:
      - expr: job:tickwatch_realised_per_budget:ratio
        eval_time: 5m
        exp_samples:
          - {labels: 'job:tickwatch_realised_per_budget:ratio{job="ill"}', value: 3}
          - {labels: 'job:tickwatch_realised_per_budget:ratio{job="sound"}', value: 1.2}
      - expr: count by (alertname, job) (ALERTS{alertstate="firing"})
        eval_time: 370m
        exp_samples:
          - {labels: '{alertname="TickwatchHangingTransaction", job="ill"}', value: 1}
          - {labels: '{alertname="TickwatchSlow", job="ill"}', value: 1}
          - {labels: '{alertname="TickwatchRejecting", job="ill"}', value: 1}
          - {labels: '{alertname="TickwatchWatchFailed", job="ill"}', value: 1}
          - {labels: '{alertname="TickwatchSplitSymbols", job="ill"}', value: 1}
          - {labels: '{alertname="TickwatchOverBudget", job="ill"}', value: 1}

  - name: a loss is seen even if it came before the first scrape, and then clears
    interval: 1m
    input_series:
      - {series: 'tickwatch_lost_messages_total{instance="at-start"}', values: 900x90}
      - {series: 'tickwatch_lost_messages_total{instance="later"}', values: 0x39 900x50}
      - {series: 'tickwatch_lost_messages_total{instance="never"}', values: 0x90}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="TickwatchLostMessages"})
        eval_time: 5m
        exp_samples: [{labels: '{instance="at-start"}', value: 1}]
      - expr: count by (instance) (ALERTS{alertname="TickwatchLostMessages"})
        eval_time: 45m
        exp_samples: [{labels: '{instance="later"}', value: 1}]
      - {expr: 'ALERTS{alertname="TickwatchLostMessages"}', eval_time: 85m, exp_samples: []}

  - name: delivery fails
    interval: 1m
    input_series:
      - {series: 'up{job="tickwatch"}', values: 1x20}
      - {series: 'up{job="tickwatch-alerts", instance="a"}', values: 0x20}
      - {series: 'tickwatch_subscriber_connected{subscriber="cut-off"}', values: 0x20}
      - {series: 'tickwatch_subscriber_connected{subscriber="dead"}', values: 1x20}
      - {series: 'tickwatch_subscriber_failing_seconds{subscriber="dead"}', values: 0+60x20}
      - {series: 'tickwatch_subscriber_failing_seconds{subscriber="flaky"}', values: 0x13 30 90 0x5}
    promql_expr_test:
      - expr: count by (alertname, instance, subscriber) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - {labels: '{alertname="TickwatchDeliveryDown", instance="a"}', value: 1}
          - {labels: '{alertname="TickwatchDeliveryDown", subscriber="cut-off"}', value: 1}
          - {labels: '{alertname="TickwatchSubscriberFailing", subscriber="dead"}', value: 1}
