# Deribit Starbase, production. Check it with `spinfeed run --config config/starbase.yaml --check`.
# A commented key shows its default, or an example where it says so. docs/configuration.md has them all.

starbase:
  # The NICs on which to join the groups, by name or by address: the links to the active and the standby switch.
  # Left out, the routing table decides.
  #interface: [eth1, eth2] # example

  # One channel for each product group; docs/starbase.md lists the others. Each pair is side A, then side B.
  channels:
    - name: btc-futures
      incremental: ['224.0.12.193:4220', '224.0.12.209:4220']
      snapshot: ['224.0.12.192:4230', '224.0.12.208:4230']
      retransmit: ['195.138.37.9:4240', '195.138.37.10:4240']
    - name: btc-options
      incremental: ['224.0.12.195:4220', '224.0.12.211:4220']
      snapshot: ['224.0.12.194:4230', '224.0.12.210:4230']
      retransmit: ['195.138.37.9:4241', '195.138.37.10:4241']

  # Which instruments to keep, with * and ?. Left out, all of them.
  #instruments: ['BTC-PERPETUAL', 'BTC-*-C'] # example
  # Resting orders over all books. Their memory is reserved at start-up.
  #max_orders: 2097152
  # How long a missing packet may take to come by the other side, before it is asked for again.
  #gap_wait_us: 500

engine:
  # By default the socket is in your runtime directory, and only you can attach.
  #control_socket: /run/spinfeed/control.sock # example
  #socket_group: spinfeed-readers # example
  #socket_mode: 0660 # example

  # Peak records a second, times the longest pause that a reader should survive, rounded up to a power
  # of two. Every order is a record, so this is 128 MiB, or a second at a million records a second.
  ring_slots: 1048576
  # What overflows a socket's buffer is lost, and must be asked for again. It needs net.core.rmem_max as large.
  receive_buffer_bytes: 33554432

  # By default an isolated CPU of the affinity mask, or else the mask's last.
  #cpu: 3 # example
  # Add the kernel's receive time to records and latencies. tuned-host.yaml has the options for a tuned host.
  #kernel_timestamps: false

logging:
  level: info # debug, info, warning or error
  format: console # or json
