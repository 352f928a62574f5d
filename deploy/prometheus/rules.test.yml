# promtool test rules rules.test.yml. A check with no `exp_alerts` expects silence.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: A component is down when its instances fail or vanish, and not when one of two does
    interval: 1m
    input_series:
      - {series: 'up{job="cds-alarm",component="monitor",instance="a"}', values: 1x20}
      - {series: 'up{job="cds-alarm",component="monitor",instance="b"}', values: 1x4 0x15}
      - {series: 'up{job="cds-alarm",component="staging",instance="c"}', values: 1x4 0x15}
      - {series: 'up{job="cds-alarm",component="notifier",instance="d"}', values: 1x4 stale}
      - {series: 'up{job="cds-alarm",component="desk",instance="e"}', values: 1x4 0 1x14}
    alert_rule_test:
      - {alertname: CdsAlarmDown, eval_time: 6m}
      - alertname: CdsAlarmDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, component: staging}
            exp_annotations: {summary: "No staging is running."}
          - exp_labels: {severity: critical, component: notifier}
            exp_annotations: {summary: "No notifier is running."}
      - {alertname: CdsAlarmInstanceDown, eval_time: 9m}
      - alertname: CdsAlarmInstanceDown
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: cds-alarm, component: monitor, instance: b}
            exp_annotations: {summary: "b does not answer; another monitor does."}

  - name: One restart is not a crash loop
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="cds-alarm",instance="a"}', values: 1x4 2x10}
      - {series: 'process_start_time_seconds{job="cds-alarm",instance="b"}', values: 1x4 2x2 3x2 4x4}
    alert_rule_test:
      - {alertname: CdsAlarmRestarting, eval_time: 9m}
      - alertname: CdsAlarmRestarting
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, job: cds-alarm, instance: b}
            exp_annotations: {summary: "b keeps restarting."}

  - name: A backlog that moves is lagging, one that does not is stalled, and an idle topic is neither
    interval: 1m
    input_series:
      - {series: 'cds_alarm_lag_records{topic="cds.quotes",partition="0"}', values: 50000x20}
      - {series: 'cds_alarm_records_total{topic="cds.quotes"}', values: 0+1000x20}
      - {series: 'cds_alarm_lag_records{topic="cds.curves",partition="0"}', values: 3x20}
      - {series: 'cds_alarm_lag_records{topic="cds.firms",partition="0"}', values: 0x20}
      - {series: 'cds_alarm_records_total{topic="cds.firms"}', values: 7x20}
    alert_rule_test:
      - {alertname: CdsAlarmStalled, eval_time: 4m}
      - alertname: CdsAlarmStalled
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, topic: cds.curves}
            exp_annotations: {summary: "Records are waiting in cds.curves and none is being read."}
      - {alertname: CdsAlarmLagging, eval_time: 14m}
      - alertname: CdsAlarmLagging
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, topic: cds.quotes, partition: "0"}
            exp_annotations: {summary: "Partition 0 of cds.quotes is 50k records behind."}

  - name: Alerts are prompt for half an hour, then slow
    interval: 1m
    input_series:
      - {series: 'cds_alarm_tick_to_alert_seconds_bucket{le="10.0"}', values: 0+1x30 30x40}
      - {series: 'cds_alarm_tick_to_alert_seconds_bucket{le="30.0"}', values: 0+1x70}
      - {series: 'cds_alarm_tick_to_alert_seconds_bucket{le="+Inf"}', values: 0+1x70}
    alert_rule_test:
      - {alertname: CdsAlarmSlow, eval_time: 30m}
      - alertname: CdsAlarmSlow
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over a tenth of alerts come more than 10 s after their quote."}

  - name: A loss counted before the first scrape shows
    interval: 1m
    input_series:
      - {series: 'cds_alarm_data_losses_total{instance="a"}', values: 0x5}
      - {series: 'cds_alarm_data_losses_total{instance="b"}', values: 1x5}
    alert_rule_test:
      - alertname: CdsAlarmDataLost
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: b}
            exp_annotations: {summary: "b went on past records or state that Kafka no longer has."}

  - name: Two workers find the same unfit topics
    interval: 1m
    input_series:
      - {series: 'cds_alarm_unfit_topics{instance="a"}', values: 0x5 2x5}
      - {series: 'cds_alarm_unfit_topics{instance="b"}', values: 0x5 2x5}
    alert_rule_test:
      - {alertname: CdsAlarmTopicUnfit, eval_time: 4m}
      - alertname: CdsAlarmTopicUnfit
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Topics whose settings will lose or refuse records: 2."}

  - name: A partition is left out once
    interval: 1m
    input_series:
      - {series: 'cds_alarm_waits_given_up_total', values: 0x5 1x80}
    alert_rule_test:
      - {alertname: CdsAlarmPartitionLeftOut, eval_time: 5m}
      - alertname: CdsAlarmPartitionLeftOut
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "A day began without a partition that stood still."}
      - {alertname: CdsAlarmPartitionLeftOut, eval_time: 80m}

  - name: Rejections count as a share of their own topic
    interval: 1m
    input_series:
      - {series: 'cds_alarm_records_total{topic="cds.quotes"}', values: 0+1000x45}
      - {series: 'cds_alarm_rejected_total{topic="cds.quotes",reason="field"}', values: 0+5x45}
      - {series: 'cds_alarm_records_total{topic="cds.curves"}', values: 0+4x45}
      - {series: 'cds_alarm_rejected_total{topic="cds.curves",reason="field"}', values: 0+1x45}
    alert_rule_test:
      - alertname: CdsAlarmRejecting
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, topic: cds.curves}
            exp_annotations: {summary: "25% of cds.curves is being rejected."}

  - name: A burst of rejections shows, though its counter begins with it, and is over half an hour later
    interval: 1m
    input_series:
      - {series: 'cds_alarm_records_total{topic="cds.quotes"}', values: 5000x39 6000x50}
      - {series: 'cds_alarm_rejected_total{topic="cds.quotes",reason="price"}', values: _x40 80x50}
      - {series: 'cds_alarm_records_total{topic="cds.firms"}', values: _x40 1000x50}
      - {series: 'cds_alarm_rejected_total{topic="cds.firms",reason="field"}', values: _x40 9x50}
    alert_rule_test:
      - alertname: CdsAlarmRejecting
        eval_time: 52m
        exp_alerts:
          - exp_labels: {severity: warning, topic: cds.quotes}
            exp_annotations: {summary: "8% of cds.quotes is being rejected."}
      - {alertname: CdsAlarmRejecting, eval_time: 72m}

  - name: One source goes stale, and later most quotes are dropped
    interval: 1m
    input_series:
      - {series: 'cds_alarm_feed_stale{source="vendor"}', values: 0x4 1x10}
      - {series: 'cds_alarm_feed_stale{source="broker"}', values: 0x15}
      - {series: 'cds_alarm_quotes_total', values: 0+100x130}
      - {series: 'cds_alarm_quotes_dropped_total{reason="late"}', values: 0+10x130}
      - {series: 'cds_alarm_quotes_dropped_total{reason="duplicate"}', values: 0x69 0+85x60}
    alert_rule_test:
      - alertname: CdsAlarmFeedStale
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, source: vendor}
            exp_annotations: {summary: "vendor has stopped bringing new quotes."}
      - {alertname: CdsAlarmQuotesDropped, eval_time: 69m}
      - alertname: CdsAlarmQuotesDropped
        eval_time: 120m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Most quotes of the last hour were dropped."}

  - name: A day's close passes through staging, and a large book stays in it
    interval: 1m
    input_series:
      - {series: 'cds_alarm_waiting{role="staging",partition="0"}', values: 0 3000 1000 0x6 2000x10}
      - {series: 'cds_alarm_waiting{role="staging",partition="1"}', values: 0 3000 1000 0x6 1000x10}
      - {series: 'cds_alarm_waiting{role="monitor",partition="0"}', values: 9000x20}
    alert_rule_test:
      - {alertname: CdsAlarmStagingBehind, eval_time: 7m}
      - alertname: CdsAlarmStagingBehind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "3k instruments are waiting to be staged."}

  - name: The Schema Registry is away for a moment, then for good
    interval: 1m
    input_series:
      - {series: 'cds_alarm_registry_waiting', values: 0 1 0 0 1x5}
    alert_rule_test:
      - {alertname: CdsAlarmRegistryDown, eval_time: 4m}
      - alertname: CdsAlarmRegistryDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Records are waiting for the Schema Registry."}

  - name: One notifier takes over from another, and then neither is active
    interval: 1m
    input_series:
      - {series: 'cds_alarm_notifier_active{instance="a"}', values: 1x2 0x17}
      - {series: 'cds_alarm_notifier_active{instance="b"}', values: 0x3 1x6 0x9}
    alert_rule_test:
      - {alertname: CdsAlarmNotifierIdle, eval_time: 10m}
      - alertname: CdsAlarmNotifierIdle
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "0 notifiers are active, in place of one."}

  - name: Stale names are added up over workers
    interval: 1m
    input_series:
      - {series: 'cds_alarm_series{state="calm",instance="a"}', values: 70x80}
      - {series: 'cds_alarm_series{state="silent",instance="a"}', values: 15x80}
      - {series: 'cds_alarm_series{state="frozen",instance="b"}', values: 0x39 15x40}
    alert_rule_test:
      - {alertname: CdsAlarmStaleNames, eval_time: 39m}
      - alertname: CdsAlarmStaleNames
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "30% of series are silent or frozen."}

  - name: A curve survives a long weekend
    interval: 1m
    input_series:
      - {series: 'cds_alarm_curve_age_seconds{currency="USD"}', values: 345600+60x40}
      - {series: 'cds_alarm_curve_age_seconds{currency="EUR"}', values: 518400+60x40}
    alert_rule_test:
      - alertname: CdsAlarmStaleCurve
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, currency: EUR}
            exp_annotations: {summary: "The newest EUR yield curve is more than five days old."}

  - name: The view is kept, then has no writer, then has one that is far behind
    interval: 1m
    input_series:
      - {series: 'cds_alarm_view_writing{instance="a"}', values: 0x59}
      - {series: 'cds_alarm_view_writing{instance="b"}', values: 1x19 0x19 1x19}
      - {series: 'cds_alarm_view_lag_records{instance="b"}', values: 5x44 20000x14}
    alert_rule_test:
      - {alertname: CdsAlarmViewStale, eval_time: 19m}
      - alertname: CdsAlarmViewStale
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The desk's view in Redis is not being kept up to date."}
      - {alertname: CdsAlarmViewStale, eval_time: 44m}
      - alertname: CdsAlarmViewStale
        eval_time: 58m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The desk's view in Redis is not being kept up to date."}

  - name: The notifier starts, then loses Kafka
    interval: 1m
    input_series:
      - {series: 'cds_alarm_notifier_reading', values: 0x2 1x6 0x9}
    alert_rule_test:
      - {alertname: CdsAlarmNotifierBlind, eval_time: 9m}
      - alertname: CdsAlarmNotifierBlind
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The notifier is not reading Kafka."}

  - name: One receiver fails, and its events wait
    interval: 1m
    input_series:
      - {series: 'cds_alarm_notifier_receiver_up{receiver="chat"}', values: 0x15}
      - {series: 'cds_alarm_notifier_receiver_up{receiver="pager"}', values: 1 0 1x13}
      - {series: 'cds_alarm_notifier_delay_seconds{receiver="chat"}', values: 0+60x15}
    alert_rule_test:
      - alertname: CdsAlarmReceiverFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, receiver: chat}
            exp_annotations: {summary: "Requests to chat fail."}
      - {alertname: CdsAlarmUndelivered, eval_time: 10m}
      - alertname: CdsAlarmUndelivered
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: critical, receiver: chat}
            exp_annotations: {summary: "An event has waited over ten minutes for chat."}

  - name: A new unreadable record shows
    interval: 1m
    input_series:
      - {series: 'cds_alarm_notifier_events_total{verdict="unreadable"}', values: 2x9 3x5}
    alert_rule_test:
      - {alertname: CdsAlarmUnreadableEvent, eval_time: 9m}
      - alertname: CdsAlarmUnreadableEvent
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, verdict: unreadable}
            exp_annotations: {summary: "The notifier passed over a record that it cannot read."}
