# All state is in Kafka, so workers need no identity and no disk of their own.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: intertick
  labels:
    app.kubernetes.io/name: intertick
spec:
  # Workers beyond the input's partition count wait as compiled spares.
  replicas: 2
  # A new pod compiles before it joins the group, while the old ones keep working.
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  minReadySeconds: 10
  selector:
    matchLabels:
      app.kubernetes.io/name: intertick
  template:
    metadata:
      labels:
        app.kubernetes.io/name: intertick
    spec:
      # Time to commit, snapshot and leave the group. Being killed sooner loses nothing.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # They would add variables that begin with INTERTICK_, as the settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: intertick
      containers:
        - name: worker
          image: intertick
          args: [serve, -m, /models/models.json, --metrics-port, "9464"]
          envFrom:
            - configMapRef: { name: intertick-settings }
          env:
            - name: INTERTICK_SECURITY__USERNAME
              valueFrom:
                secretKeyRef: { name: intertick-kafka, key: username, optional: true }
            - name: INTERTICK_SECURITY__PASSWORD
              valueFrom:
                secretKeyRef: { name: intertick-kafka, key: password, optional: true }
            # A worker uses one core; these would each start a thread for every core of the node.
            - { name: OPENBLAS_NUM_THREADS, value: "1" }
            - { name: POLARS_MAX_THREADS, value: "1" }
          ports:
            - { name: metrics, containerPort: 9464 }
          # /healthz answers once the model file is read, and passes while compiling advances.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          # A minute of failures, so that Prometheus sees the stall before the restart hides it.
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
          # No CPU limit: throttling would show as latency. The memory request covers any file that
          # a ConfigMap holds, and the limit a change of a 50 MiB file. See docs/deploying.md.
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            # The whole folder: a file mounted with subPath is never updated.
            - { name: models, mountPath: /models, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: cache, mountPath: /cache }
            - { name: tmp, mountPath: /tmp }
      volumes:
        # A ConfigMap holds 1 MiB. For a larger model file, use a volume that every node can read:
        #   persistentVolumeClaim: { claimName: intertick-models, readOnly: true }
        - name: models
          configMap: { name: intertick-models }
        - name: tls
          secret: { secretName: intertick-tls, optional: true, defaultMode: 0440 }
        # Outlives a container, so a worker that is restarted in its pod does not compile again.
        - name: cache
          emptyDir: { sizeLimit: 1Gi }
        - name: tmp
          emptyDir: { sizeLimit: 100Mi }
