apiVersion: apps/v1
kind: Deployment
metadata:
  name: rfq-worker
spec:
  replicas: 1
  selector:
    matchLabels: {app: rfq-worker}
  template:
    metadata:
      labels: {app: rfq-worker}
    spec:
      automountServiceAccountToken: false
      # Kubernetes would otherwise set variables such as RFQ_PORT from the names of Services.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        # It has no port to probe. The alerts RfqNoWorker and RfqJobsWaiting watch it.
        - name: worker
          image: rfq-quoter
          args: [worker]
          envFrom:
            - configMapRef: {name: rfq-settings}
          env:
            - name: RFQ_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: rfq-secrets, key: redis-password}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
