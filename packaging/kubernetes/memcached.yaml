# The fleet. The headless Service publishes one SRV record for each pod, under a name that survives rescheduling.
apiVersion: v1
kind: Service
metadata:
  name: memcached
spec:
  clusterIP: None
  # A pod is listed whenever it has an address. While it has none, discover.grace keeps its place in the ring.
  publishNotReadyAddresses: true
  selector: {app: memcached}
  ports:
    - {name: memcache, port: 11211}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: memcached
spec:
  serviceName: memcached
  replicas: 3
  selector:
    matchLabels: {app: memcached}
  template:
    metadata:
      labels: {app: memcached}
    spec:
      containers:
        - name: memcached
          image: memcached:1.6
          args: [-m, "1024"]
          ports:
            - {name: memcache, containerPort: 11211}
          resources:
            requests: {cpu: 500m, memory: 1200Mi}
