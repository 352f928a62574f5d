# Apart from rules.test.yml, because a week takes long to evaluate minute by minute.
rule_files: [rules.yml]
evaluation_interval: 1h
tests:
  - name: Quotes stop on Friday night (time 0 is a Thursday) and are missed on Tuesday
    interval: 1h
    input_series:
      - {series: 'cds_alarm_quotes_total', values: 0+100x46 4600x90}
    alert_rule_test:
      - {alertname: CdsAlarmNoQuotes, eval_time: 40h}
      - {alertname: CdsAlarmNoQuotes, eval_time: 90h}
      - alertname: CdsAlarmNoQuotes
        eval_time: 122h
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No quote has reached a detector for over a day."}
