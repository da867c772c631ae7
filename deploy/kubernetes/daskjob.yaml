# One run on a cluster of its own, through the Dask operator, which gives the runner and the
# workers DASK_SCHEDULER_ADDRESS. The name may have at most 53 characters.
# The operator acts only when a job is created, so applying a failed one again does nothing.
# To resume it: kubectl delete -f daskjob.yaml && kubectl apply -f daskjob.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: liability
spec:
  job:
    spec:
      # Otherwise bad input would be retried for ever.
      restartPolicy: Never
      # This and each container's are what the Pod Security level `restricted` asks for.
      securityContext: &pod-security
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: job
          image: liability:1.3.0
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          args:
            - liability
            - run
            - --networks=s3://books/inputs/networks
            - --scenarios=s3://books/inputs/scenarios
            - --out=s3://books/results/2026-01-31
            - --decimals=2
            - --log-format=json
            - --cluster-timeout=600
          envFrom:
            - secretRef: {name: liability-storage}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          securityContext: *pod-security
          containers:
            - name: worker
              image: liability:1.3.0
              securityContext: *container-security
              args: [dask, worker, --name=$(DASK_WORKER_NAME), --nthreads=1, --memory-limit=2GB, --no-dashboard]
              env:
                # Our tasks leave Dask nothing to spill, so a paused worker would never resume.
                - {name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False"}
              envFrom:
                - secretRef: {name: liability-storage}
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
      scheduler:
        # No restartPolicy here: the operator runs it as a Deployment, which allows only Always.
        spec:
          securityContext: *pod-security
          containers:
            - name: scheduler
              image: liability:1.3.0
              securityContext: *container-security
              args: [dask, scheduler, --no-dashboard]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: 500m, memory: 1Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: liability
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
