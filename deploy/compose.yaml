# A cell without hardware: a broker with accounts, the simulated bench, one campaign and its page.
# Put CONTROLLER_PASSWORD and BENCH_PASSWORD in .env beside this file, then: docker compose up --build --detach
# Attached to a terminal, a second Ctrl-C would kill the controller on its way to the safe point.

x-dynotune: &dynotune
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  # As process 1, dynotune would not hear a SIGTERM while it is starting up.
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    image: eclipse-mosquitto:2.0
    user: mosquitto
    command:
      - sh
      - -euc
      - |
        umask 077
        : > /mosquitto/data/passwords
        mosquitto_passwd -b /mosquitto/data/passwords controller "$$CONTROLLER_PASSWORD"
        mosquitto_passwd -b /mosquitto/data/passwords bench "$$BENCH_PASSWORD"
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      CONTROLLER_PASSWORD: ${CONTROLLER_PASSWORD:?put it in .env}
      BENCH_PASSWORD: ${BENCH_PASSWORD:?put it in .env}
    volumes: ["./mosquitto:/mosquitto/config:ro"]
    ports: ["127.0.0.1:1883:1883"]

  bench:
    <<: *dynotune
    command: [simulate, /cell/campaign.toml, --lag, "0.02"]
    environment:
      CELL_USER: bench
      CELL_PASSWORD: ${BENCH_PASSWORD:?put it in .env}
    volumes: ["./simulated-cell:/cell:ro"]
    depends_on: [broker]

  controller:
    <<: *dynotune
    # `run` never overwrites a run, so a second start ends with code 2 and moves nothing.
    command: [run, /cell/campaign.toml, --out, /runs/first, --yes]
    restart: "no"
    # The time to reach the safe point, before SIGKILL. docs/methods/deployment.md works it out.
    stop_grace_period: 10m
    environment:
      CELL_USER: controller
      CELL_PASSWORD: ${CONTROLLER_PASSWORD:?put it in .env}
    volumes: ["./simulated-cell:/cell:ro", "runs:/runs"]
    # So it is also stopped first, while the bench can still confirm the safe point.
    depends_on: [broker, bench]

  page:
    <<: *dynotune
    # It prints its address, with the token that its buttons need.
    command: [serve, /runs/first, --host, 0.0.0.0, --port, "8050"]
    # It ends with code 2 until the run has begun. Starting it moves nothing.
    restart: on-failure:10
    volumes: ["runs:/runs"]
    ports: ["127.0.0.1:8050:8050"]
    depends_on: [controller]

volumes:
  runs:
