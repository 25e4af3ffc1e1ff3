# Binance spot. Check it with `spinfeed run --config config/config.yaml --check`.
# A commented key shows its default, or an example where it says so. docs/configuration.md has them all.

binance:
  # The API key of an Ed25519 key pair, with no permissions. Left out, it comes from BINANCE_API_KEY.
  #api_key_file: binance.key # example; beside this file
  # Names, or quoted patterns such as '*usdt'. SIGHUP rereads them.
  symbols:
    - btcusdt
    - ethusdt
  # `wait` starts without symbols that Binance does not list, and takes them up if they appear.
  #unknown_symbols: refuse
  streams:
    - bestBidAsk # each change of the best bid or ask
    - trade
    - depth # the full book, from a snapshot and diffs
    - depth20 # the venue's own top 20, against which the book is checked
  # Parallel connections. The first copy of each event wins, and losing one line loses nothing.
  #lines: 1
  #ws_base_url: wss://stream-sbe.binance.com:9443

connection:
  # An HTTP proxy for streams and REST. HTTPS_PROXY and the like are not used.
  #proxy: http://proxy.example:3128 # example
  # In seconds. The wait grows with each failure in a row.
  #reconnect_delay_initial: 1
  #reconnect_delay_max: 60
  #reconnect_delay_multiplier: 2
  # 0 never gives up.
  #max_reconnect_attempts: 0
  # Binance closes a connection at 24 hours. Its successor opens first, so nothing is lost.
  #preemptive_reconnect_hours: 23.5
  # A connection that falls this many seconds behind is replaced.
  #max_lag: 2

engine:
  # By default the socket is in your runtime directory, and only you can attach.
  #control_socket: /run/spinfeed/control.sock # example
  #socket_group: spinfeed-readers # example
  #socket_mode: 0660 # example

  # Peak records a second, times the longest pause that a reader should survive, rounded up to a power
  # of two. A slot is 128 bytes, so this is 32 MiB, or 2.6 seconds at 100,000 records a second.
  #ring_slots: 262144

  # `spin` uses a whole CPU. `backoff` gives it away when idle, for a laptop.
  #idle: spin
  # By default an isolated CPU of the affinity mask, or else the mask's last.
  #cpu: 3 # example

  # Add the kernel's receive time to records and latencies. tuned-host.yaml has the options for a tuned host.
  #kernel_timestamps: false

  # SIGUSR1 prints latency percentiles, and appends the histograms to this file.
  #latency_log: /var/log/spinfeed/latency.hlog # example

logging:
  level: info # debug, info, warning or error
  format: console # or json
