# The proxies as a cluster, in place of ../mcring.yaml.
# First: kubectl create configmap mcring --from-file=proxy.yaml=config/kubernetes-cluster.yaml
# An edit of that ConfigMap is reloaded as soon as the kubelet has brought it. The ring follows once most pods have it.
apiVersion: v1
kind: Service
metadata:
  name: mcring
spec:
  selector: {app: mcring}
  ports:
    - {name: memcache, port: 11211, targetPort: memcache}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mcring
spec:
  replicas: 3  # With two, both would have to agree before a server is ejected.
  selector:
    matchLabels: {app: mcring}
  template:
    metadata:
      labels: {app: mcring}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "11280"}
    spec:
      # Above preStop, drain_timeout and two leases, in which a member leaves its pending deletes in etcd.
      terminationGracePeriodSeconds: 45
      containers:
        - name: mcring
          image: mcring:0.2.0  # built from packaging/Containerfile
          args: [-c, /etc/mcring/proxy.yaml, --watch-config, --control, /run/mcring/control.sock,
                 --state-dir, /var/lib/mcring/state]
          ports:
            - {name: memcache, containerPort: 11311}
            - {name: admin, containerPort: 11280}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
          lifecycle:
            # Goes on accepting until the Service has stopped sending new clients.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 320Mi}
            limits: {cpu: "2", memory: 384Mi}  # above max_memory, repair.max_size and 32 MiB
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
            runAsNonRoot: true
          volumeMounts:
            - {name: config, mountPath: /etc/mcring}  # With subPath, edits would never arrive.
            - {name: state, mountPath: /var/lib/mcring}
            - {name: run, mountPath: /run/mcring}
            - {name: tmp, mountPath: /tmp}  # for the rebalancer's list of keys
      volumes:
        - {name: config, configMap: {name: mcring}}
        # This outlives a crash or an OOM kill. To outlive the pod too, use a StatefulSet's volumeClaimTemplates.
        - {name: state, emptyDir: {}}
        - {name: run, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mcring
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: mcring}
