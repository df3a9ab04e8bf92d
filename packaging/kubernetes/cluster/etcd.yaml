# Three etcd nodes for the proxies to agree through. No request passes through them, so they are small.
apiVersion: v1
kind: Service
metadata:
  name: mcring-etcd
spec:
  clusterIP: None
  # The nodes must find each other before any can be ready.
  publishNotReadyAddresses: true
  selector: {app: mcring-etcd}
  ports:
    - {name: client, port: 2379}
    - {name: peer, port: 2380}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcring-etcd
spec:
  serviceName: mcring-etcd
  replicas: 3  # as in --initial-cluster
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: mcring-etcd}
  template:
    metadata:
      labels: {app: mcring-etcd}
    spec:
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {app: mcring-etcd}
      securityContext: {runAsUser: 65534, runAsGroup: 65534, fsGroup: 65534}
      containers:
        - name: etcd
          image: quay.io/coreos/etcd:v3.5.17
          command: [/usr/local/bin/etcd]
          args:
            - --name=$(POD)
            - --data-dir=/var/lib/etcd/data
            - --listen-client-urls=http://0.0.0.0:2379
            - --listen-peer-urls=http://0.0.0.0:2380
            - --advertise-client-urls=http://$(POD).$(DOMAIN):2379
            - --initial-advertise-peer-urls=http://$(POD).$(DOMAIN):2380
            - --initial-cluster=mcring-etcd-0=http://mcring-etcd-0.$(DOMAIN):2380,mcring-etcd-1=http://mcring-etcd-1.$(DOMAIN):2380,mcring-etcd-2=http://mcring-etcd-2.$(DOMAIN):2380
            - --initial-cluster-token=mcring
            # Otherwise etcd keeps every revision, and refuses writes once they fill its quota.
            - --auto-compaction-mode=periodic
            - --auto-compaction-retention=1h
            - --quota-backend-bytes=1073741824
          env:
            - {name: POD, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: DOMAIN, value: mcring-etcd.$(NAMESPACE).svc.cluster.local}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
          readinessProbe:
            httpGet: {path: /health, port: client}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
          volumeMounts:
            - {name: data, mountPath: /var/lib/etcd}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcring-etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: mcring-etcd}
---
# etcd asks for no login here, and holds the rings and the keys that are still to be deleted.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcring-etcd
spec:
  podSelector:
    matchLabels: {app: mcring-etcd}
  ingress:
    - from: [{podSelector: {matchLabels: {app: mcring}}}]
      ports: [{port: 2379}]
    - from: [{podSelector: {matchLabels: {app: mcring-etcd}}}]
      ports: [{port: 2379}, {port: 2380}]
