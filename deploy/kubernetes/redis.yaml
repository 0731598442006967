# One Redis, with the settings of deploy/redis/redis.conf. For failover, leave this file out and
# point RFQ_REDIS_URL at Sentinel or a managed Redis.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rfq-redis
spec:
  serviceName: rfq-redis
  replicas: 1
  selector:
    matchLabels: {app: rfq-redis}
  template:
    metadata:
      labels: {app: rfq-redis}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: redis
          image: redis:7.2
          workingDir: /data
          command: [redis-server]
          args: [
            --appendonly, "yes",
            --appendfsync, everysec,
            --save, "",
            --maxmemory, 2gb,
            --maxmemory-policy, noeviction,
            --requirepass, $(REDISCLI_AUTH),
          ]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: rfq-secrets, key: redis-password}
          ports:
            - {name: redis, containerPort: 6379}
          livenessProbe:
            tcpSocket: {port: redis}
          readinessProbe:
            exec: {command: [sh, -c, "redis-cli ping | grep -q PONG"]}
            periodSeconds: 2
            timeoutSeconds: 2
          # Rewriting the append-only file can need twice maxmemory.
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: rfq-redis
spec:
  clusterIP: None
  selector: {app: rfq-redis}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: rfq-redis
spec:
  podSelector:
    matchLabels: {app: rfq-redis}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app, operator: In, values: [rfq-api, rfq-worker]}
      ports:
        - {port: 6379}
