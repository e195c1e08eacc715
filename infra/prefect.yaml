# A nightly deployment for a site that already runs Prefect workers. Edit the study's path and the zone, then:
#
#   prefect work-pool create breathtalk --type process
#   prefect deploy --prefect-file infra/prefect.yaml --all
#   prefect worker start --pool breathtalk        # where breathtalk is installed and the study is mounted
name: breathtalk

pull: []  # the flow comes with the installed package

deployments:
  - name: nightly
    entrypoint: breathtalk.flows.deployment.scheduled_run
    parameters:
      study: /srv/my-study
    schedules:
      - cron: "0 2 * * *"
        timezone: America/Chicago
    concurrency_limit: 1
    work_pool:
      name: breathtalk
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
