# A soft PLC, the controller, Prometheus and Grafana. Put GRAFANA_ADMIN_PASSWORD=... in a file named .env, then:
#
#   docker compose up --build --detach
#
# To point it at a real PLC, see deploy/compose/real-plc.yml.
name: orepilot

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, so that logs cannot fill the disk

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile

services:
  plc:
    <<: *service
    build: *build
    command: [sim, /etc/orepilot/plant.toml, --listen, "0.0.0.0:5020"]
    volumes:
      - ./deploy/compose:/etc/orepilot:ro
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 5020)).close()"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  # It depends on no other service: it waits for its PLC by itself, and needs no monitoring to run.
  controller:
    <<: *service
    build: *build
    command: [run, /etc/orepilot/plant.toml]
    volumes:
      - ./deploy/compose:/etc/orepilot:ro
      - journal:/var/lib/orepilot
    ports:
      - 127.0.0.1:9108:9108
    stop_grace_period: 20s # time to let go of the car
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:9108/healthz')
      interval: 10s
      timeout: 5s
      start_period: 60s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
      - --storage.tsdb.retention.size=5GB
      - --web.listen-address=0.0.0.0:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    healthcheck:
      test: [CMD, promtool, query, instant, "http://127.0.0.1:9090", "1"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  grafana:
    <<: *service
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?choose one and put it in a file named .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/process.json
      # A plant network has no way out, so Grafana should not look for one.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:3000:3000
    depends_on:
      prometheus:
        condition: service_healthy
    healthcheck:
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 60s

volumes:
  journal:
  prometheus:
  grafana:
