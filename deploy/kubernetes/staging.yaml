# Up to kafka.partitions replicas share the book of instruments. One of them also writes the view.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: staging
  namespace: cds-alarm
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: cds-alarm
      app.kubernetes.io/component: staging
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # A Service called cds-alarm would add CDS_ALARM_* variables.
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      containers:
        - name: staging
          image: cds-alarm:0.2.0
          args: [worker, --roles, "staging,view"]
          env:
            - name: CDS_ALARM_CONFIG
              value: /etc/cds-alarm/cds-alarm.toml
            - name: CDS_ALARM_KAFKA__PASSWORD
              valueFrom:
                secretKeyRef: {name: cds-alarm, key: kafka-password, optional: true}
            - name: CDS_ALARM_REDIS
              valueFrom:
                secretKeyRef: {name: cds-alarm, key: redis-url}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/cds-alarm, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: cds-alarm}}
        - {name: tmp, emptyDir: {sizeLimit: 256Mi}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: staging
  namespace: cds-alarm
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: cds-alarm
      app.kubernetes.io/component: staging
