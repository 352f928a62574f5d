# The digit makes `kubectl apply -f` on this folder take it first.
apiVersion: v1
kind: Namespace
metadata:
  name: cds-alarm
  labels:
    pod-security.kubernetes.io/enforce: restricted
