# An application with rbacd as a sidecar, whose policy comes from a ConfigMap.
apiVersion: v1
kind: ConfigMap
metadata:
  name: policy
data:
  policy.json: |
    [
      {"roleName": "List Filter Reader", "assignableScopes": ["/docs"], "permissions": [{"actions": ["Microsoft.Authorization/roleAssignments/read"]}]},
      {"principalId": "unix-user:10002", "roleDefinitionName": "List Filter Reader", "scope": "/docs"},
      {"principalId": "ana", "roleDefinitionName": "Reader", "scope": "/docs/legal"}
    ]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: documents-configmap
spec:
  replicas: 2
  selector:
    matchLabels: {app: documents-configmap}
  template:
    metadata:
      labels: {app: documents-configmap}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      # With `restartPolicy: Always` an init container is a sidecar. The next container starts only once
      # its startup probe passes, and it is stopped only after the application.
      initContainers:
        - name: rbacd
          image: rbacd:0.1.2
          restartPolicy: Always
          command:
            - rbacd
            - serve
            - --policies=/policies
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
            - {name: policy, mountPath: /policies, readOnly: true}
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
        - {name: policy, configMap: {name: policy}}
        - {name: state, emptyDir: {sizeLimit: 1Gi}}
        - {name: socket, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
