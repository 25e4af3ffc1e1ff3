# For `promtool test rules`: one healthy host, and one on which everything goes wrong.
rule_files: [../../config/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - { series: 'up{job="spinfeed",instance="well"}', values: 1x80 }
      - { series: 'spinfeed_up{instance="well"}', values: 1x80 }
      - { series: 'spinfeed_start_time_seconds{instance="well"}', values: 5x40 6x40 }
      - { series: 'spinfeed_instruments{instance="well",state="live"}', values: 3x80 }
      - { series: 'spinfeed_instruments{instance="well",state="stale"}', values: 0x78 1x1 }
      - { series: 'spinfeed_instruments{instance="well",state="closed"}', values: 2x80 }
      - { series: 'spinfeed_binance_symbols_closed{instance="well"}', values: 2x80 }
      - { series: 'spinfeed_binance_line_venue_lag_seconds{instance="well",line="0"}', values: 0.01x78 3x1 }
      - { series: 'spinfeed_binance_line_lags_total{instance="well",line="0"}', values: 0x40 1x39 }
      - { series: 'spinfeed_binance_definition_failures_total{instance="well"}', values: 0x40 1x39 }
      - { series: 'spinfeed_data_age_seconds{instance="well"}', values: 0.01x80 }
      - { series: 'spinfeed_binance_mismatches_total{instance="well"}', values: 2x80 }
      - { series: 'spinfeed_engine_busy_poll_wanted{instance="well"}', values: 1x80 }
      - { series: 'spinfeed_engine_busy_poll_working{instance="well"}', values: 0x4 1x76 }
      - { series: 'spinfeed_starbase_orders{instance="well"}', values: 50x80 }
      - { series: 'spinfeed_starbase_order_capacity{instance="well"}', values: 100x80 }
      - { series: 'spinfeed_engine_instruments{instance="well"}', values: 3x80 }
      - { series: 'spinfeed_engine_instrument_capacity{instance="well"}', values: 3x80 }
      - { series: 'spinfeed_latency_seconds_bucket{instance="well",stage="read_to_publish",le="0.000001"}', values: 0+9x80 }
      - { series: 'spinfeed_latency_seconds_bucket{instance="well",stage="read_to_publish",le="+Inf"}', values: 0+9x80 }

      - { series: 'up{job="spinfeed",instance="ill"}', values: 0x80 }
      - { series: 'spinfeed_up{instance="ill"}', values: 0x80 }
      - { series: 'spinfeed_start_time_seconds{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_instruments{instance="ill",state="stale"}', values: 1x80 }
      - { series: 'spinfeed_instruments{instance="ill",state="syncing"}', values: 1x80 }
      - { series: 'spinfeed_data_age_seconds{instance="ill"}', values: 0+15x80 }
      - { series: 'spinfeed_binance_mismatches_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_binance_undecodable_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_binance_line_up{instance="ill",line="0"}', values: 0x80 }
      - { series: 'spinfeed_binance_line_disconnects_total{instance="ill",line="0"}', values: 0+1x80 }
      - { series: 'spinfeed_binance_line_venue_lag_seconds{instance="ill",line="0"}', values: 1.5x80 }
      - { series: 'spinfeed_binance_line_lags_total{instance="ill",line="0"}', values: 0+1x80 }
      - { series: 'spinfeed_binance_definition_failures_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_binance_rate_limited_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_starbase_channel_up{instance="ill",channel="dead"}', values: 0x80 }
      - { series: 'spinfeed_starbase_packets_total{instance="ill",channel="dead",side="A"}', values: 7x80 }
      - { series: 'spinfeed_starbase_channel_up{instance="ill",channel="lame"}', values: 1x80 }
      - { series: 'spinfeed_starbase_packets_total{instance="ill",channel="lame",side="A"}', values: 0+9x80 }
      - { series: 'spinfeed_starbase_packets_total{instance="ill",channel="lame",side="B"}', values: 7x80 }
      - { series: 'spinfeed_starbase_lost_messages_total{instance="ill",channel="lame"}', values: 0+1x80 }
      - { series: 'spinfeed_starbase_books{instance="ill",channel="lame"}', values: 95x80 }
      - { series: 'spinfeed_engine_instruments{instance="ill"}', values: 95x80 }
      - { series: 'spinfeed_engine_instrument_capacity{instance="ill"}', values: 100x80 }
      - { series: 'spinfeed_starbase_kernel_drops_total{instance="ill",channel="lame"}', values: 0+1x80 }
      - { series: 'spinfeed_starbase_xdp_checksum_errors_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_engine_busy_poll_wanted{instance="ill"}', values: 1x80 }
      - { series: 'spinfeed_engine_busy_poll_working{instance="ill"}', values: 0x80 }
      - { series: 'spinfeed_engine_cpu_shared{instance="ill"}', values: 1x80 }
      - { series: 'spinfeed_starbase_orders{instance="ill"}', values: 85x80 }
      - { series: 'spinfeed_starbase_order_capacity{instance="ill"}', values: 100x80 }
      - { series: 'spinfeed_readers_refused_total{instance="ill"}', values: 0+1x80 }
      - { series: 'spinfeed_latency_seconds_bucket{instance="ill",stage="read_to_publish",le="0.001"}', values: 0+9x80 }
      - { series: 'spinfeed_latency_seconds_bucket{instance="ill",stage="read_to_publish",le="+Inf"}', values: 0+9x80 }
    promql_expr_test:
      # Each of the 24 rules fires once, and only for the ill host.
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}) == 1)
        eval_time: 20m
        exp_samples: [{ labels: '{instance="ill"}', value: 24 }]

  # A line that stays behind and one that keeps falling behind each raise the alert.
  - interval: 15s
    input_series:
      - { series: 'spinfeed_binance_line_venue_lag_seconds{line="0"}', values: 1.5x80 }
      - { series: 'spinfeed_binance_line_lags_total{line="0"}', values: 0x80 }
      - { series: 'spinfeed_binance_line_venue_lag_seconds{line="1"}', values: 0x80 }
      - { series: 'spinfeed_binance_line_lags_total{line="1"}', values: 0+1x80 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="SpinfeedBinanceLineLagging",alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ labels: '{}', value: 2 }]

  # On any venue, a table that is still growing raises the alert as it nears full.
  - interval: 15s
    input_series:
      - { series: 'spinfeed_engine_instruments{instance="growing"}', values: 850+1x80 }
      - { series: 'spinfeed_engine_instrument_capacity{instance="growing"}', values: 1000x80 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="SpinfeedInstrumentTableFilling",alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ labels: '{}', value: 1 }]
