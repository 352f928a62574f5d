global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [rules.yml]
alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]
scrape_configs:
  - job_name: cds-alarm
    static_configs:
      - {targets: ["monitor:8080"], labels: {component: monitor}}
      - {targets: ["staging:8080"], labels: {component: staging}}
      - {targets: ["notifier:8080"], labels: {component: notifier}}
      - {targets: ["desk:8080"], labels: {component: desk}}
