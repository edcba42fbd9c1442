# Only for Prometheus to find the workers, including those that are not ready.
apiVersion: v1
kind: Service
metadata:
  name: intertick
  labels:
    app.kubernetes.io/name: intertick
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: intertick
  ports:
    - { name: metrics, port: 9464, targetPort: metrics }
