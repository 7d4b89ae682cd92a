# Runs on every node, under the node's name. Each makes its own key and joins with the token that
# collector.yaml tells how to make.
# It needs the host's network and a folder there, so Pod Security must let its namespace be privileged:
#   kubectl label namespace NAMESPACE pod-security.kubernetes.io/enforce=privileged
apiVersion: apps/v1
kind: DaemonSet
metadata: {name: whichlink-agent}
spec:
  selector: {matchLabels: {app: whichlink-agent}}
  template:
    metadata: {labels: {app: whichlink-agent}}
    spec:
      nodeSelector: {kubernetes.io/os: linux}
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      enableServiceLinks: false
      tolerations: [{operator: Exists}]
      containers:
        - name: agent
          image: whichlink-agent
          args:
            - agent
            - --collector=tcp://whichlink-collector-0.whichlink-collector:9851
            # It sends to nothing else. Add your nodes' and routers' prefixes if those are public.
            - --allow=10.0.0.0/8,172.16.0.0/12,192.168.0.0/16,100.64.0.0/10,198.18.0.0/15,fc00::/7
            - --spool=/spool
            - --log-format=json
          env:
            - {name: WHICHLINK_AGENT_NAME, valueFrom: {fieldRef: {fieldPath: spec.nodeName}}}
            - {name: WHICHLINK_AGENT_SOURCE, valueFrom: {fieldRef: {fieldPath: status.hostIP}}}
            - {name: WHICHLINK_AGENT_JOIN, valueFrom: {secretKeyRef: {name: whichlink-join, key: token}}}
          resources: {requests: {cpu: 100m, memory: 128Mi}, limits: {memory: 512Mi}}
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
            # Without DAC_OVERRIDE, user 0 cannot use a key or a spool that belongs to the node's
            # user whichlink. It reaches only what is mounted here.
            capabilities: {drop: [ALL], add: [NET_RAW, NET_BIND_SERVICE, DAC_OVERRIDE]}
          volumeMounts:
            - {name: spool, mountPath: /spool}
      volumes:
        # This holds the node's key too, so that the key outlasts the pod.
        - {name: spool, hostPath: {path: /var/lib/whichlink-agent, type: DirectoryOrCreate}}
