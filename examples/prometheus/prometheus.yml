# prometheus --config.file=prometheus.yml
global:
  # The flag and health series look back 10 s, so at this interval they miss nothing.
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: harmonicd
    static_configs:
      # One target for each `harmonicd dashboard`. A dashboard on another machine needs --host.
      # It also needs --allow-host if the name used here is not that machine's host name.
      - targets: ["127.0.0.1:6149"]
