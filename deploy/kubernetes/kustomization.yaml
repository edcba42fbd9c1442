# Set the image and the settings below, create the ConfigMap intertick-models and, for a Kafka
# login, the Secret intertick-kafka (see docs/deploying.md), then: kubectl apply -k .
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml

images:
  - name: intertick
    newName: registry.example.com/intertick
    newTag: 0.1.0

# The generated name ends in a hash of the contents, so a changed setting restarts the workers.
configMapGenerator:
  - name: intertick-settings
    literals:
      - INTERTICK_BROKERS=kafka:9092
      - INTERTICK_INPUT=ticks
      - INTERTICK_OUTPUT=forecasts
      # - INTERTICK_HEARTBEAT=1s
      # - INTERTICK_SECURITY__MECHANISM=SCRAM-SHA-512
      # TLS with the system's authorities, or with files from the Secret intertick-tls:
      # - INTERTICK_SECURITY__TLS=true
      # - INTERTICK_SECURITY__CA_FILE=/tls/ca.crt
      # - INTERTICK_SECURITY__CERT_FILE=/tls/tls.crt
      # - INTERTICK_SECURITY__KEY_FILE=/tls/tls.key
