# An application with rbacd as a sidecar, whose policy comes from a git branch. The branch needs a
# directory `policies`, such as the one beside this file.
apiVersion: v1
kind: Secret
metadata:
  name: policy-repository
stringData:
  # For a private repository, the URL is https://USER:TOKEN@HOST/PATH. Then delete this Secret from
  # the file, and create it by other means.
  url: https://git.example.com/access.git
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: documents-git
spec:
  replicas: 2
  selector:
    matchLabels: {app: documents-git}
  template:
    metadata:
      labels: {app: documents-git}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      # With `restartPolicy: Always` an init container is a sidecar. The next container starts only once
      # its startup probe passes, and it is stopped only after the application.
      initContainers:
        - name: sync
          image: rbacd:0.1.2
          restartPolicy: Always
          command: [rbacd, sync, --into=/sync, --every=30s]
          env:
            - name: REPOSITORY
              valueFrom:
                secretKeyRef: {name: policy-repository, key: url}
            - {name: BRANCH, value: main}
            - {name: POLICY_PATH, value: policies}
            # git writes a temporary file to check a signature.
            - {name: TMPDIR, value: /sync}
          startupProbe:
            exec:
              command: [test, -e, /sync/current]
            periodSeconds: 1
            failureThreshold: 300
          resources:
            requests: {cpu: 10m, memory: 64Mi}
            limits: {cpu: "1", memory: 512Mi}
          securityContext:
            runAsUser: 10001
            runAsGroup: 10001
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: sync, mountPath: /sync}
        - name: rbacd
          image: rbacd:0.1.2
          restartPolicy: Always
          command:
            - rbacd
            - serve
            - --policies=/sync/current/policies
            - --max-sync-age=1d
            # Every user may write to the top of an emptyDir, so the state goes in a directory below it.
            - --state=/state/rbacd
            - --socket=/run/rbacd/rbacd.sock
            # Only the containers that mount the socket's volume can reach it.
            - --socket-mode=0666
            - --metrics-listen=0.0.0.0:9464
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {cpu: "2", memory: 512Mi}
          securityContext:
            runAsUser: 10001
            runAsGroup: 10001
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: sync, mountPath: /sync, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: socket, mountPath: /run/rbacd}
      containers:
        # Put your application here. This stand-in asks for a check and a list each second.
        - name: application
          image: rbacd:0.1.2
          command:
            - sh
            - -c
            - |
              trap 'exit 0' TERM
              while true; do
                rbacd check --account ana docs/read /docs/legal/1
                rbacd where-can --account ana docs/read /docs
                sleep 1 & wait
              done
          env:
            - {name: RBACD_SOCKET, value: /run/rbacd/rbacd.sock}
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {cpu: 500m, memory: 64Mi}
          # The policy gives this uid its role. With the daemon's uid, it could make every call.
          securityContext:
            runAsUser: 10002
            runAsGroup: 10002
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            # A read-only mount lets the application connect to the socket, but not replace it.
            - {name: socket, mountPath: /run/rbacd, readOnly: true}
      volumes:
        - {name: sync, emptyDir: {sizeLimit: 1Gi}}
        - {name: state, emptyDir: {sizeLimit: 1Gi}}
        - {name: socket, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
