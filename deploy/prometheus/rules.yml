# Alerts about the service itself; docs/deploy.md says what to do about each.
# They expect job="cds-alarm", and a `component` label of monitor, staging, notifier or desk.
groups:
  - name: cds-alarm-processes
    rules:
      - alert: CdsAlarmDown
        expr: |
          (
            label_replace(vector(1), "component", "monitor", "", "")
            or label_replace(vector(1), "component", "staging", "", "")
            or label_replace(vector(1), "component", "notifier", "", "")
            or label_replace(vector(1), "component", "desk", "", "")
          ) unless on (component) up{job="cds-alarm"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.component }} is running."
      - alert: CdsAlarmInstanceDown
        expr: up{job="cds-alarm"} == 0 and on (component) up{job="cds-alarm"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer; another {{ $labels.component }} does."
      - alert: CdsAlarmRestarting
        expr: changes(process_start_time_seconds{job="cds-alarm"}[30m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."

  - name: cds-alarm-stream
    rules:
      - alert: CdsAlarmStalled
        expr: |
          sum by (topic) (cds_alarm_lag_records) > 0
          unless sum by (topic) (rate(cds_alarm_records_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Records are waiting in {{ $labels.topic }} and none is being read."
      - alert: CdsAlarmLagging
        expr: max by (topic, partition) (cds_alarm_lag_records) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} of {{ $labels.topic }} is {{ $value | humanize }} records behind."
      - alert: CdsAlarmStagingBehind
        # One record can hold thousands of instruments, so lag does not show this.
        expr: sum(cds_alarm_waiting{role="staging"}) > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanize }} instruments are waiting to be staged."
      - alert: CdsAlarmRegistryDown
        expr: max(cds_alarm_registry_waiting) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Records are waiting for the Schema Registry."
      - alert: CdsAlarmSlow
        expr: histogram_quantile(0.9, sum by (le) (rate(cds_alarm_tick_to_alert_seconds_bucket[15m]))) > 10
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of alerts come more than 10 s after their quote."
      - alert: CdsAlarmDataLost
        # Not increase(): the loss is usually counted at start-up, before the first scrape.
        expr: cds_alarm_data_losses_total > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} went on past records or state that Kafka no longer has."
      - alert: CdsAlarmTopicUnfit
        expr: max(cds_alarm_unfit_topics) > 0
        labels: {severity: warning}
        annotations:
          summary: "Topics whose settings will lose or refuse records: {{ $value }}."
      - alert: CdsAlarmPartitionLeftOut
        expr: sum(increase(cds_alarm_waits_given_up_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "A day began without a partition that stood still."

  - name: cds-alarm-feeds
    rules:
      - alert: CdsAlarmNoQuotes
        # Tuesday to Friday in UTC, so that the window is never a weekend.
        expr: sum(increase(cds_alarm_quotes_total[26h])) == 0 and on () day_of_week() >= 2 <= 5
        for: 1h
        labels: {severity: critical}
        annotations:
          summary: "No quote has reached a detector for over a day."
      - alert: CdsAlarmFeedStale
        expr: max by (source) (cds_alarm_feed_stale) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} has stopped bringing new quotes."
      # increase() misses what a counter had reached at its first scrape, so a counter that is new counts in full.
      - alert: CdsAlarmQuotesDropped
        expr: |
          sum(
            (cds_alarm_quotes_dropped_total unless cds_alarm_quotes_dropped_total offset 1h)
            or increase(cds_alarm_quotes_dropped_total[1h])
          ) / sum(
            (cds_alarm_quotes_total unless cds_alarm_quotes_total offset 1h)
            or increase(cds_alarm_quotes_total[1h])
          ) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Most quotes of the last hour were dropped."
      - alert: CdsAlarmRejecting
        expr: |
          sum by (topic) (
            (cds_alarm_rejected_total unless cds_alarm_rejected_total offset 30m)
            or increase(cds_alarm_rejected_total[30m])
          ) / sum by (topic) (
            (cds_alarm_records_total unless cds_alarm_records_total offset 30m)
            or increase(cds_alarm_records_total[30m])
          ) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.topic }} is being rejected."
      - alert: CdsAlarmStaleNames
        expr: sum(cds_alarm_series{state=~"silent|frozen"}) / sum(cds_alarm_series) > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of series are silent or frozen."
      - alert: CdsAlarmStaleCurve
        expr: min by (currency) (cds_alarm_curve_age_seconds) > 5 * 86400
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The newest {{ $labels.currency }} yield curve is more than five days old."

  - name: cds-alarm-delivery
    rules:
      - alert: CdsAlarmViewStale
        expr: absent(cds_alarm_view_writing == 1) or max(cds_alarm_view_lag_records) > 10000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The desk's view in Redis is not being kept up to date."
      - alert: CdsAlarmNotifierBlind
        expr: cds_alarm_notifier_reading == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The notifier is not reading Kafka."
      - alert: CdsAlarmNotifierIdle
        expr: sum(cds_alarm_notifier_active) != 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} notifiers are active, in place of one."
      - alert: CdsAlarmReceiverFailing
        expr: cds_alarm_notifier_receiver_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests to {{ $labels.receiver }} fail."
      - alert: CdsAlarmUndelivered
        expr: cds_alarm_notifier_delay_seconds > 600
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "An event has waited over ten minutes for {{ $labels.receiver }}."
      - alert: CdsAlarmUnreadableEvent
        expr: increase(cds_alarm_notifier_events_total{verdict="unreadable"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The notifier passed over a record that it cannot read."
