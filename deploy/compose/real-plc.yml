# Points docker-compose.yml at a real PLC. Copy this file beside it as docker-compose.override.yml, which
# Compose reads by itself, and put your plant.toml in a folder there named plant, with listen = "0.0.0.0:9108".
# docs/deployment.md has the steps.
services:
  plc:
    profiles: [soft-plc] # no longer started

  controller:
    # Take out --advisory when the controller is to drive the car.
    command: [run, /etc/orepilot/plant.toml, --advisory]
    volumes:
      - ./plant:/etc/orepilot:ro
