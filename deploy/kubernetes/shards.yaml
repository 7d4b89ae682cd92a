# Three shards of one plan, in the place of collector.yaml. It needs Kubernetes 1.28 or later.
# whichlink plan network.yaml --method end-to-end --shards 3 -o plan.json
# kubectl create configmap whichlink-plan --from-file=plan.json   # up to 1 MiB; else use a volume
# kubectl create secret generic whichlink-shards --from-file=collector.key --from-file=agents.json
# Each agent then gets its key, collector.pub, and
#   --collector=tcp://whichlink-shard-{shard}.whichlink-shard:9851
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: whichlink-shard}
spec:
  serviceName: whichlink-shard
  replicas: 3  # as many as the plan has shards
  podManagementPolicy: Parallel
  selector: {matchLabels: {app: whichlink-shard}}
  template:
    metadata: {labels: {app: whichlink-shard}}
    spec:
      nodeSelector: {kubernetes.io/os: linux}
      automountServiceAccountToken: false
      enableServiceLinks: false  # their variables would look like whichlink's settings
      securityContext: {runAsNonRoot: true, fsGroup: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: collector
          image: whichlink
          args:
            - collector
            - /plan/plan.json
            - --shard=$(SHARD)
            - --listen=tcp://*:9851
            - --http=0.0.0.0:9850
            - --external-url=http://$(POD).whichlink-shard.$(NAMESPACE).svc:9850
            - --key=/keys/collector.key
            - --allow-list=/keys/agents.json
            - --database=/data/collector.db
            - --log-format=json
          env:
            - name: SHARD
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}
            - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
          ports: [{name: http, containerPort: 9850}, {name: agents, containerPort: 9851}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 30}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          resources: {requests: {cpu: "1", memory: 1Gi}, limits: {memory: 4Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: plan, mountPath: /plan}
            - {name: keys, mountPath: /keys}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}  # for SQLite's large sorts
      volumes:
        - {name: plan, configMap: {name: whichlink-plan}}
        - {name: keys, secret: {secretName: whichlink-shards, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}  # SQLite needs a local disk or block storage, and no NFS
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
---
# Headless, since agents report to each shard by its pod's name.
apiVersion: v1
kind: Service
metadata: {name: whichlink-shard}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # so that Prometheus sees a collector that is down
  selector: {app: whichlink-shard}
  ports: [{name: http, port: 9850}, {name: agents, port: 9851}]
