# Build and push the image, put its name and your brokers here, then: kubectl apply -f kubernetes.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: tickwatch
data:
  settings.toml: |
    [kafka]
    broker = "kafka:9092"
    topic = "ticks"

    [metrics]
    watchlist = ["SPY", "BTC*"]

    [console]
    url = "http://localhost:9479"  # where people open it; notifications link there
  subscriptions.toml: |
    [subscribers.alertmanager]
    type = "alertmanager"
    url = "http://alertmanager:9093"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch
spec:
  replicas: 2  # up to one for each partition; more stand by
  selector:
    matchLabels: {app.kubernetes.io/name: tickwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickwatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # or the Services below would set TICKWATCH_* variables
      terminationGracePeriodSeconds: 60  # time for a last snapshot
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: monitor
          image: tickwatch:0.1.0
          args: [run, --config, /etc/tickwatch/settings.toml]
          envFrom:
            # Such as TICKWATCH_KAFKA__CLIENT__SASL_PASSWORD.
            - secretRef: {name: tickwatch, optional: true}
          ports:
            - {name: metrics, containerPort: 9478}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 10
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/tickwatch, readOnly: true}
            - {name: cache, mountPath: /var/cache/tickwatch}
      volumes:
        - {name: settings, configMap: {name: tickwatch}}
        - {name: cache, emptyDir: {}}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch-alerts
spec:
  replicas: 1  # rate limits are per copy
  selector:
    matchLabels: {app.kubernetes.io/name: tickwatch-alerts}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickwatch-alerts}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: alerts
          image: tickwatch:0.1.0
          args:
            - alerts
            - --config=/etc/tickwatch/settings.toml
            - --subscriptions=/etc/tickwatch/subscriptions.toml
            - --metrics-port=9478
          envFrom:
            - secretRef: {name: tickwatch, optional: true}
          ports:
            - {name: metrics, containerPort: 9478}
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            initialDelaySeconds: 20
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/tickwatch, readOnly: true}
      volumes:
        - {name: settings, configMap: {name: tickwatch}}
---
# It starts once it has a token:
# kubectl create secret generic tickwatch-console --from-literal=TICKWATCH_CONSOLE_TOKEN=$(openssl rand -hex 32)
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickwatch-console
spec:
  replicas: 1  # any number agree
  selector:
    matchLabels: {app.kubernetes.io/name: tickwatch-console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickwatch-console}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: console
          image: tickwatch:0.1.0
          args: [console, --config=/etc/tickwatch/settings.toml, --host=0.0.0.0]
          envFrom:
            - secretRef: {name: tickwatch, optional: true}
            - secretRef: {name: tickwatch-console}
          ports:
            - {name: http, containerPort: 9479}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/tickwatch, readOnly: true}
      volumes:
        - {name: settings, configMap: {name: tickwatch}}
---
apiVersion: v1
kind: Service
metadata:
  name: tickwatch-console
spec:
  selector: {app.kubernetes.io/name: tickwatch-console}
  ports:
    - {name: http, port: 9479}
---
# Headless, for Prometheus's dns_sd_configs. A worker that is not ready must still be scraped.
apiVersion: v1
kind: Service
metadata:
  name: tickwatch
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tickwatch}
  ports:
    - {name: metrics, port: 9478}
---
apiVersion: v1
kind: Service
metadata:
  name: tickwatch-alerts
spec:
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tickwatch-alerts}
  ports:
    - {name: metrics, port: 9478}
