# Both venues on a host that is tuned for the lowest latency. docs/receive-path.md explains each choice.
# It expects an isolated CPU, tuning/nic.sh --busy-poll on the NIC, and tuning/systemd/tuned-host.conf.
# Check the host with `spinfeed doctor --config config/tuned-host.yaml`, and then read the engine's log.

binance:
  #api_key_file: binance.key # example; beside this file
  symbols: [btcusdt, ethusdt]

starbase:
  interface: eth1
  # Past the kernel's stack. `socket` needs no privilege, and lets other programs here hear the same groups.
  receive: xdp
  channels:
    - name: btc-futures
      incremental: ['224.0.12.193:4220', '224.0.12.209:4220']
      snapshot: ['224.0.12.192:4230', '224.0.12.208:4230']
      retransmit: ['195.138.37.9:4240', '195.138.37.10:4240']

engine:
  # By default an isolated CPU of the affinity mask. Choose one on the NIC's NUMA node.
  #cpu: 3 # example
  # Read the sockets in turn, with no epoll. It suits AF_XDP and one connection; with more sockets, try `mio`.
  poll: direct
  # The hot thread takes packets from the NIC's queue itself.
  busy_poll_us: 50
  # Stamp what comes by socket with the NIC's clock. It costs a little, and shows how long packets wait.
  #hardware_timestamps: false

  lock_memory: true
  huge_pages: true
  ring_slots: 1048576
