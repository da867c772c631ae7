# Runs, verifies and loads each night's books in one pod, with the image's nightly.sh.
# The secret liability-storage holds the AWS_* variables, and liability-warehouse LIABILITY_INTO.
# To settle a register of claims instead, set NIGHTLY_JOB to settle. For both, apply a second copy
# under another name.
# To book a day by hand, end the job's name with it:
#   kubectl create job --from=cronjob/liability-nightly liability-2026-01-31
apiVersion: v1
kind: ConfigMap
metadata:
  name: liability-nightly
data:
  # To use a standing cluster, replace workers and memory-limit with scheduler.
  nightly.toml: |
    networks = "s3://books/inputs/networks"
    scenarios = "s3://books/inputs/scenarios"
    decimals = 2
    # Only a settlement reads these two, and it takes the rest from the agreement.
    agreement = "s3://books/agreement.xlsx"
    cancellations = "delta:s3://books/claims"
    log-format = "json"
    workers = 4
    memory-limit = "2GB"
---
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
          # This and the container's are what the Pod Security level `restricted` asks for.
          securityContext:
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: job
              image: liability:1.3.0
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              args:
                - sh
                - -c
                # Kubernetes ends a job's name with its scheduled time, in minutes since 1970. So a
                # retry has the same day in UTC, even past midnight, and resumes.
                - |
                  case $JOB_NAME in
                    *-20[0-9][0-9]-[01][0-9]-[0-3][0-9]) day=$(printf %s "$JOB_NAME" | tail -c 10) ;;
                    *-29[0-9][0-9][0-9][0-9][0-9][0-9] | *-[3-9][0-9][0-9][0-9][0-9][0-9][0-9][0-9])
                      day=$(date -u -d "@$((${JOB_NAME##*-} * 60))" +%F) ;;
                    *) echo "end the job's name with a day, as in liability-2026-01-31" >&2; exit 2 ;;
                  esac
                  folder=results
                  [ "${NIGHTLY_JOB:-run}" != settle ] || folder=settled
                  exec nightly.sh /etc/liability/nightly.toml "s3://books/$folder" "$day"
              env:
                - {name: NIGHTLY_JOB, value: run}
                - name: JOB_NAME
                  valueFrom:
                    fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/job-name']"}
              envFrom:
                - secretRef: {name: liability-storage}
                - secretRef: {name: liability-warehouse}
              volumeMounts:
                - {name: settings, mountPath: /etc/liability, readOnly: true}
              resources:
                requests: {cpu: "4", memory: 9Gi}
                limits: {memory: 9Gi}
          volumes:
            - name: settings
              configMap: {name: liability-nightly}
