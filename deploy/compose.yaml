# docker compose -f deploy/compose.yaml run --build --rm job
# No port is published: whoever can reach a Dask scheduler can run code on its workers.
x-liability: &liability
  image: liability:1.3.0
  init: true
  volumes:
    - ../examples:/examples:ro
    - books:/data

services:
  scheduler:
    <<: *liability
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --host=scheduler, --port=8786, --no-dashboard]

  worker:
    <<: *liability
    command: [dask, worker, "tcp://scheduler:8786", --nthreads=1, --memory-limit=2GB, --no-dashboard]
    environment:
      # Our tasks leave Dask nothing to spill, so a paused worker would never resume.
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    depends_on: [scheduler]
    deploy:
      replicas: 2

  job:
    <<: *liability
    command:
      - liability
      - run
      - --networks=/examples/networks.csv
      - --scenarios=/examples/scenarios.csv
      - --shocks=/examples/shocks.csv
      - --decimals=2
      - --out=/data/books
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    depends_on: [worker]
    profiles: [job]

volumes:
  books:
