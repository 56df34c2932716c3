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
      # One target for each `harmonicd dashboard`. One on another machine needs --host, and
      # --allow-host if it is given here by a name other than that machine's own host name.
      - targets: ["127.0.0.1:6149"]
