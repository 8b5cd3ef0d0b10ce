# Both receivers are empty, so alerts show at http://localhost:9093 and go no further.
# Give them a webhook_configs, pagerduty_configs, email_configs or the like.
route:
  receiver: desk
  group_by: [alertname, symbol]
  group_wait: 10s
  # Keep the subscriber's `hold` longer than this, or a brief incident can end before it notifies.
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['alertname =~ "Tickwatch.+"']
      receiver: operators
      group_by: [alertname]

inhibit_rules:
  # An incident that turns critical is a second alert with the same `incident` label.
  - source_matchers: ['source = "tickwatch"', 'severity = "critical"']
    target_matchers: ['source = "tickwatch"', 'severity = "warning"']
    equal: [incident]
  - source_matchers: ['alertname = "TickwatchDown"']
    target_matchers: ['alertname = "TickwatchWorkerDown"']

receivers:
  - name: desk
  - name: operators
