# whichlink keys create collector
# kubectl create secret generic whichlink-collector --from-file=collector.key
# kubectl apply -f collector.yaml
# kubectl exec whichlink-collector-0 -- whichlink keys token --key /keys/collector.key \
#   --allow-list /data/agents.json --expires 365d --take-over-after 10m > token
# kubectl create secret generic whichlink-join --from-file=token
# kubectl apply -f agent.yaml
# Prometheus finds the pod by the job in ../prometheus/kubernetes.yml.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: whichlink-collector}
spec:
  serviceName: whichlink-collector
  replicas: 1
  selector: {matchLabels: {app: whichlink-collector}}
  template:
    metadata: {labels: {app: whichlink-collector}}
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
            - --discover
            - --listen=tcp://*:9851
            - --http=0.0.0.0:9850
            # Alerts link to this. Give your Ingress's address, so that they open outside the cluster.
            - --external-url=http://$(POD).whichlink-collector.$(NAMESPACE).svc:9850
            - --key=/keys/collector.key
            - --allow-list=/data/agents.json
            - --database=/data/collector.db
            - --log-format=json
          env:
            - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
          ports: [{name: http, containerPort: 9850}, {name: agents, containerPort: 9851}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 30}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          resources: {requests: {cpu: 250m, memory: 256Mi}, limits: {memory: 2Gi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /keys}
            - {name: data, mountPath: /data}
            - {name: tmp, mountPath: /tmp}  # for SQLite's large sorts
      volumes:
        - {name: keys, secret: {secretName: whichlink-collector, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: data}  # SQLite needs a local disk or block storage, and no NFS
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 10Gi}}}
---
# Headless, since agents report to the collector by its pod's name.
apiVersion: v1
kind: Service
metadata: {name: whichlink-collector}
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # so that Prometheus sees a collector that is down
  selector: {app: whichlink-collector}
  ports: [{name: http, port: 9850}, {name: agents, port: 9851}]
