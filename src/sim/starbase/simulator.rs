//! The handle on a running simulator.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;
use std::time::Duration;

use serde_json::{Value, json};

use super::exchange::Exchange;
use super::fault::Fault;
use super::link::Stream;
use super::options::Options;
use super::server::{ChannelSocket, Network, Server};
use super::truth::{Stats, Truth};
use crate::sim::workspace::Workspace;

const POLL_TIMEOUT: Duration = Duration::from_millis(1);
const CHANNEL_NAMES: [&str; 2] = ["btc-futures", "btc-options"];

/// An exchange on loopback, served by its own thread until this is dropped.
pub struct Simulator {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    network: Network,
    workspace: Workspace,
}

struct Shared {
    server: Mutex<Server>,
    is_stopping: AtomicBool,
}

impl Simulator {
    /// Starts one with unicast feeds.
    pub fn start(options: Options) -> anyhow::Result<Self> {
        Self::start_on(options, Network::Unicast)
    }

    /// Starts one with the given kind of feeds.
    pub fn start_on(options: Options, network: Network) -> anyhow::Result<Self> {
        let workspace = Workspace::new(options.directory.as_deref())?;
        let poll = mio::Poll::new()?;
        let server = Mutex::new(Server::new(&options, network, poll.registry())?);
        let shared = Arc::new(Shared { server, is_stopping: AtomicBool::new(false) });
        let thread = std::thread::Builder::new().name("sim-starbase".to_owned()).spawn({
            let shared = Arc::clone(&shared);
            move || shared.serve(poll)
        })?;
        Ok(Self { shared, thread: Some(thread), network, workspace })
    }

    /// Where its files go.
    pub fn directory(&self) -> &Path {
        self.workspace.directory()
    }

    /// The control socket that [`Self::config`] gives the engine.
    pub fn control_socket(&self) -> PathBuf {
        self.workspace.control_socket()
    }

    /// Where the order gateway listens.
    pub fn gateway(&self) -> SocketAddr {
        self.shared.lock().listener.address
    }

    /// The `starbase` section of an engine configuration.
    pub fn config_section(&self) -> Value {
        let describe = |(index, channel): (usize, &ChannelSocket)| {
            let sides = |stream| [0, 1].map(|side| channel.feed(stream, side).to_string());
            json!({
                "name": CHANNEL_NAMES.get(index).map_or_else(|| format!("channel-{index}"), ToString::to_string),
                "incremental": sides(Stream::Incremental),
                "snapshot": sides(Stream::Snapshot),
                "retransmit": [channel.address.to_string()],
            })
        };
        let channels: Vec<_> = self.shared.lock().channels.iter().enumerate().map(describe).collect();
        match self.network {
            Network::Unicast => json!({"channels": channels}),
            Network::Multicast => json!({"interface": "lo", "channels": channels}),
        }
    }

    /// An engine configuration for every channel.
    pub fn config(&self) -> String {
        self.config_with(json!({}))
    }

    /// [`Self::config`] with `changes` merged over it. A null removes a key.
    pub fn config_with(&self, changes: Value) -> String {
        self.workspace.config("starbase", self.config_section(), changes)
    }

    /// Writes [`Self::config_with`] into the directory, and returns the file's path.
    pub fn write_config(&self, changes: Value) -> io::Result<PathBuf> {
        self.workspace.write("sim-starbase.yaml", &self.config_with(changes))
    }

    /// Runs `job` on the exchange between turns, and sends the datagrams that result.
    pub fn with<T>(&self, job: impl FnOnce(&mut Exchange) -> T) -> T {
        let mut server = self.shared.lock();
        let result = job(&mut server.exchange);
        server.send();
        result
    }

    /// Stops the order flow. Snapshots, heartbeats and the gateways carry on.
    pub fn pause(&self) {
        self.with(|exchange| exchange.set_paused(true));
    }

    /// Sets the order flow going.
    pub fn resume(&self) {
        self.with(|exchange| exchange.set_paused(false));
    }

    /// Makes `events` of order flow happen at once.
    pub fn advance(&self, events: usize) {
        self.with(|exchange| exchange.step(events));
    }

    /// A book as it is now. Panics on an unknown name.
    pub fn truth(&self, name: &str) -> Truth {
        self.with(|exchange| exchange.truth(name))
    }

    /// The fault is in force when this returns.
    pub fn inject(&self, fault: Fault) -> anyhow::Result<()> {
        self.with(|exchange| exchange.inject(fault))
    }

    /// Counts since the start.
    pub fn stats(&self) -> Stats {
        self.with(|exchange| exchange.stats())
    }
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.shared.is_stopping.store(true, Ordering::Relaxed);
        let _panic_already_printed = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Server> {
        self.server.lock().expect("the simulator has panicked")
    }

    /// Events only cut the wait short: every turn tries every socket.
    fn serve(&self, mut poll: mio::Poll) {
        let mut events = mio::Events::with_capacity(16);
        while !self.is_stopping.load(Ordering::Relaxed) {
            self.lock().turn();
            let _only_interrupted = poll.poll(&mut events, Some(POLL_TIMEOUT));
        }
    }
}
