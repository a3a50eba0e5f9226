apiVersion: v1
kind: Service
metadata:
  name: rid
  labels:
    app.kubernetes.io/name: rid
spec:
  selector:
    app.kubernetes.io/name: rid
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
    - name: metrics
      port: 9464
      targetPort: metrics
---
# Its name gives each ready replica's own address. A vehicle that lists two of them also rides out a replica that dies
# or freezes. The Service above is enough for updates.
apiVersion: v1
kind: Service
metadata:
  name: rid-replicas
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: rid
  ports:
    - name: grpc
      port: 50051
      targetPort: grpc
