apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfq-api
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: rfq-api}
  template:
    metadata:
      labels: {app: rfq-api}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables such as RFQ_PORT from the names of Services.
      enableServiceLinks: false
      # The pause before stopping, RFQ_DRAIN_SECONDS, and a margin.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: rfq-api}
      containers:
        - name: api
          image: rfq-quoter
          # Without a desk no pod would be ready, and so none could be sent one.
          args: [serve, /etc/rfq/desks/desk.toml]
          envFrom:
            - configMapRef: {name: rfq-settings}
          env:
            - name: RFQ_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: rfq-secrets, key: redis-password}
            - name: RFQ_API_KEYS
              valueFrom:
                secretKeyRef: {name: rfq-secrets, key: api-keys}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /health/live, port: http}
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /health/live, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /health/ready, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # Requests keep coming until every node has heard that the pod is leaving.
            preStop:
              exec: {command: [sleep, "5"]}
          # No CPU limit: a throttled process answers late.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: desks, mountPath: /etc/rfq/desks, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
        - name: desks
          configMap: {name: rfq-desks}
---
apiVersion: v1
kind: Service
metadata:
  name: rfq-api
spec:
  selector: {app: rfq-api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# The address of every pod, ready or not, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: rfq-api-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: rfq-api}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rfq-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: rfq-api}
