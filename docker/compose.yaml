# A Dask scheduler and its workers. From the folder that holds the targets:
#
#   docker compose -f CHECKOUT/docker/compose.yaml up --build --detach --scale worker=4
#   docker compose -f CHECKOUT/docker/compose.yaml run --rm --user "$(id -u):$(id -g)" \
#       --volume "$PWD:/work" client batch spiral wafer --out fits --scheduler scheduler:8786
#
# Whoever reaches a scheduler can run code on its workers, so no port is published.
name: spiceloop

x-image: &image
  image: spiceloop
  pull_policy: never
  init: true

services:
  scheduler:
    <<: *image
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]
    command: []

  worker:
    <<: *image
    entrypoint: [dask, worker, "scheduler:8786", --nthreads, "1", --no-dashboard]
    command: []
    environment:
      # Its history would grow a worker by some 45 kB a file.
      DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
    depends_on: [scheduler]
    deploy:
      replicas: 2

  client:
    <<: *image
    depends_on: [scheduler]
    profiles: [client]
