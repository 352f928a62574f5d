# Merge into the configuration of a Prometheus that may list pods in the cds-alarm namespace.
rule_files: [rules.yml]
scrape_configs:
  - job_name: cds-alarm
    scrape_interval: 15s
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [cds-alarm]}
        selectors: [{role: pod, label: app.kubernetes.io/name=cds-alarm}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component], target_label: component}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
