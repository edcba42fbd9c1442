# While nodes are drained, a compiled worker remains to take the partitions.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: intertick
  labels:
    app.kubernetes.io/name: intertick
spec:
  maxUnavailable: 1
  # No worker is ready while Kafka is down, which should not block a drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: intertick
