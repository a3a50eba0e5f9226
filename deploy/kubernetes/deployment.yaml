apiVersion: apps/v1
kind: Deployment
metadata:
  name: rid
  labels:
    app.kubernetes.io/name: rid
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: rid
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rid
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rid
      containers:
        - name: rid
          image: rid
          args:
            - serve
            - --policies=/etc/rid/policies
            - --tokens-file=/etc/rid/tokens/vehicles
            - --tls-cert=/etc/rid/tls/tls.crt
            - --tls-key=/etc/rid/tls/tls.key
            - --log-format=json
          env:
            - name: RID_WORKERS
              value: "1"
            - name: RID_MAX_CONNECTIONS
              value: "5000"
          ports:
            - name: grpc
              containerPort: 50051
            - name: metrics
              containerPort: 9464
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
          lifecycle:
            # Lets the Service forget this pod before its vehicles are told to move, so that they reach another.
            preStop:
              sleep: {seconds: 5}
          resources:
            # No CPU limit: throttling would stop every tick for the rest of its period.
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # Whole directories: a file mounted with subPath is never updated.
          volumeMounts:
            - {name: policies, mountPath: /etc/rid/policies, readOnly: true}
            - {name: tokens, mountPath: /etc/rid/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/rid/tls, readOnly: true}
      volumes:
        - name: policies
          configMap: {name: rid-policies}
        - name: tokens
          secret: {secretName: rid-tokens, defaultMode: 288}  # 0440
        - name: tls
          secret: {secretName: rid-tls, defaultMode: 288}
