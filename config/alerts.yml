# Prometheus alert rules for `spinfeed stats --listen`. They expect a scrape job named spinfeed, every 15 s or less.
# `critical` means that strategies lack data that they can trust; `warning`, that they soon may.
groups:
  - name: spinfeed
    rules:
      - alert: SpinfeedEngineDown
        expr: spinfeed_up == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: The engine has stopped or hung, or the exporter may not attach. The exporter's log says which.

      - alert: SpinfeedExporterDown
        expr: up{job="spinfeed"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The exporter does not answer, so no other alert can fire.

      - alert: SpinfeedEngineRestarting
        expr: changes(spinfeed_start_time_seconds[15m]) > 2
        labels: { severity: warning }
        annotations:
          summary: The engine restarted {{ $value }} times in 15 minutes.

      - alert: SpinfeedBooksStale
        expr: spinfeed_instruments{state="stale"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} books of {{ $labels.venue }} are stale."

      # Binance's snapshots are paced, so a long list of symbols takes minutes to start. Allow for yours.
      - alert: SpinfeedBooksNotSynchronizing
        expr: spinfeed_instruments{state="syncing"} > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} books of {{ $labels.venue }} are still waiting for a snapshot."

      # The freshest instrument counts, since any single one may just be quiet. Closed ones are left out.
      - alert: SpinfeedVenueSilent
        expr: spinfeed_data_age_seconds > 30
        labels: { severity: critical }
        annotations:
          summary: No quote or book of {{ $labels.venue }} has changed for {{ $value | humanizeDuration }}.

      - alert: SpinfeedBookMismatch
        expr: increase(spinfeed_binance_mismatches_total[10m]) > 0 or increase(spinfeed_starbase_mismatches_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A book disagreed with its venue and was rebuilt. Keep the log and any recording.

      - alert: SpinfeedUndecodableMessages
        expr: increase(spinfeed_binance_undecodable_total[10m]) > 0 or increase(spinfeed_starbase_malformed_messages_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Messages could not be decoded. The venue may have changed its schema.

      - alert: SpinfeedBinanceLineDown
        expr: spinfeed_binance_line_up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Line {{ $labels.line }} of Binance shard {{ $labels.shard }} has no connection.

      - alert: SpinfeedBinanceReconnecting
        expr: increase(spinfeed_binance_line_disconnects_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Line {{ $labels.line }} of Binance shard {{ $labels.shard }} keeps losing its connection. The log gives each reason.

      # The first figure is half of the default connection.max_lag.
      - alert: SpinfeedBinanceLineLagging
        expr: spinfeed_binance_line_venue_lag_seconds > 1 or increase(spinfeed_binance_line_lags_total[15m]) > 3
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Line {{ $labels.line }} of Binance shard {{ $labels.shard }} is behind the venue, or keeps falling behind. Books go stale if every line does.

      - alert: SpinfeedBinanceDefinitionsFailing
        expr: increase(spinfeed_binance_definition_failures_total[1h]) > 3
        labels: { severity: warning }
        annotations:
          summary: Binance's definitions keep failing to load, so halts, listings and tick changes may go unnoticed. The log gives each reason.

      - alert: SpinfeedBinanceRateLimited
        expr: increase(spinfeed_binance_rate_limited_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Binance is limiting this address. Lower binance.rest_weight_per_minute, or find what shares it.

      - alert: SpinfeedStarbaseChannelDown
        expr: spinfeed_starbase_channel_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: Neither side of channel {{ $labels.channel }} brings packets.

      - alert: SpinfeedStarbaseSideDown
        expr: rate(spinfeed_starbase_packets_total[1m]) == 0 and ignoring (side) spinfeed_starbase_channel_up == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Side {{ $labels.side }} of channel {{ $labels.channel }} is silent, so the other has no cover.

      - alert: SpinfeedDataLost
        expr: increase(spinfeed_binance_trades_missed_total[10m]) > 0 or increase(spinfeed_starbase_lost_messages_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Trades or messages never arrived. Books recover from snapshots, but recordings have a hole.

      - alert: SpinfeedKernelDroppingPackets
        expr: increase(spinfeed_starbase_kernel_drops_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A socket of channel {{ $labels.channel }} overflowed. Raise engine.receive_buffer_bytes and net.core.rmem_max.

      - alert: SpinfeedXdpDroppingFrames
        expr: >
          increase(spinfeed_starbase_xdp_drops_total[10m]) > 0 or increase(spinfeed_starbase_xdp_fill_ring_empty_total[10m]) > 0
          or increase(spinfeed_starbase_xdp_checksum_errors_total[10m]) > 0 or increase(spinfeed_starbase_xdp_malformed_frames_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: AF_XDP frames found no room, or came damaged. The engine's log says which.

      - alert: SpinfeedNotBusyPolling
        expr: spinfeed_engine_unpolled_deferral == 1 or spinfeed_engine_busy_poll_wanted > spinfeed_engine_busy_poll_working
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Packets wait for an interrupt or a timer that busy polling should replace. The engine's log gives the remedy.

      - alert: SpinfeedCpuShared
        expr: spinfeed_engine_cpu_shared == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: Two engines are pinned to one CPU. Give each its own engine.cpu.

      - alert: SpinfeedOrderStoreFilling
        expr: spinfeed_starbase_orders / spinfeed_starbase_order_capacity > 0.8
        labels: { severity: warning }
        annotations:
          summary: The order store is {{ $value | humanizePercentage }} full. Raise starbase.max_orders.

      - alert: SpinfeedReadersRefused
        expr: increase(spinfeed_readers_refused_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A reader was turned away. Raise engine.max_readers.

      - alert: SpinfeedInstrumentTableFilling
        # A table that was sized to fit a fixed list of symbols is meant to be full.
        expr: >-
          spinfeed_engine_instruments / spinfeed_engine_instrument_capacity > 0.9
          and on (job, instance) (spinfeed_starbase_books or delta(spinfeed_engine_instruments[1d]) > 0)
        labels: { severity: warning }
        annotations:
          summary: The instrument table is {{ $value | humanizePercentage }} full. Raise engine.max_instruments, or restart.

      # Set this from your own host's usual figure.
      - alert: SpinfeedLatencyHigh
        expr: histogram_quantile(0.99, rate(spinfeed_latency_seconds_bucket{stage="read_to_publish"}[5m])) > 100e-6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The p99 from read to publish is over 100 microseconds. Run `spinfeed doctor`.
