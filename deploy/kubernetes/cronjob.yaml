# A nightly run in one pod. To use a standing cluster, replace --workers and --memory-limit with
# --scheduler.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: liability-nightly
spec:
  schedule: "0 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 3
      activeDeadlineSeconds: 14400
      podFailurePolicy:
        rules:
          # Bad input (2) and skipped networks (3) need a person, and a retry changes neither.
          - action: FailJob
            onExitCodes: {containerName: job, operator: In, values: [2, 3]}
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true}
          containers:
            - name: job
              image: liability:1.1.0
              args:
                - liability
                - run
                - --networks=s3://books/inputs/networks
                - --scenarios=s3://books/inputs/scenarios
                - --out=s3://books/results/$(JOB_NAME)
                - --decimals=2
                - --log-format=json
                - --workers=4
                - --memory-limit=2GB
              env:
                # The same for every retry of one night, even past midnight, so a retry resumes.
                - name: JOB_NAME
                  valueFrom:
                    fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}
              envFrom:
                - secretRef: {name: liability-storage}
              resources:
                requests: {cpu: "4", memory: 9Gi}
                limits: {memory: 9Gi}
