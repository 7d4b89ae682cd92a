# Runs on each node with the label below, as the monitor that bears the node's name.
# The node holds its own key, as /etc/whichlink/agent.key, and the collectors' collector.pub.
apiVersion: apps/v1
kind: DaemonSet
metadata: {name: whichlink-agent}
spec:
  selector: {matchLabels: {app: whichlink-agent}}
  template:
    metadata: {labels: {app: whichlink-agent}}
    spec:
      nodeSelector: {whichlink: monitor}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      containers:
        - name: agent
          image: whichlink
          args:
            - agent
            - --collector=tcp://whichlink-collector-0.whichlink-collector:9851
            - --collector=tcp://whichlink-collector-1.whichlink-collector:9851
            - --key=/keys/agent.key
            - --collector-key=/keys/collector.pub
            - --spool=/spool
            - --log-format=json
          env:
            - {name: WHICHLINK_AGENT_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
          resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
            capabilities: {drop: [ALL], add: [NET_RAW, NET_BIND_SERVICE]}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: spool, mountPath: /spool}
      volumes:
        - {name: keys, hostPath: {path: /etc/whichlink, type: Directory}}
        - {name: spool, hostPath: {path: /var/lib/whichlink-agent, type: DirectoryOrCreate}}
