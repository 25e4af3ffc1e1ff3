//! The handle on a running simulator.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Sender};
use std::thread::JoinHandle;

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::dialect::Dialect;
use super::market::Snapshot;
use super::server::{Job, Server};
use super::venue::Venue;
use super::{Fault, Options, Stats};
use crate::sim::tls::Identity;
use crate::sim::workspace::Workspace;

/// A venue on 127.0.0.1, served by its own thread until this is dropped.
pub struct Simulator<D> {
    address: SocketAddr,
    symbols: Vec<String>,
    workspace: Workspace,
    ca_file: PathBuf,
    waker: mio::Waker,
    running: Option<(Sender<Job<D>>, JoinHandle<()>)>,
}

impl<D: Dialect> Simulator<D> {
    /// Starts listening, and writes the CA file.
    pub fn start(options: Options) -> anyhow::Result<Self> {
        let mut symbols: Vec<_> =
            options.all_listings().iter().map(|listing| listing.name.to_ascii_lowercase()).collect();
        check(&symbols)?;
        symbols.truncate(options.listings.len());
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, options.port));
        let listener = mio::net::TcpListener::bind(address)
            .with_context(|| format!("cannot listen on {address}; choose another port"))?;
        let address = listener.local_addr()?;

        let workspace = Workspace::new(options.directory.as_deref())?;
        let identity = Identity::generate()?;
        let ca_file = workspace
            .write(&format!("sim-{}-ca.pem", D::SECTION), &identity.ca_pem)
            .with_context(|| format!("cannot write in {}", workspace.directory().display()))?;

        let (server, waker) = Server::new(listener, identity.server_config(options.tls12)?)?;
        let (sender, jobs) = mpsc::channel();
        let thread = std::thread::Builder::new().name(format!("sim-{}", D::SECTION));
        let running = Some((sender, thread.spawn(move || server.run(&options, &jobs))?));
        Ok(Self { address, symbols, workspace, ca_file, waker, running })
    }

    /// Where it listens, for streams and REST alike.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// For `ws_base_url`.
    pub fn ws_url(&self) -> String {
        format!("wss://{}", self.address)
    }

    /// For `rest_base_url`.
    pub fn rest_url(&self) -> String {
        format!("https://{}", self.address)
    }

    /// Where its files go.
    pub fn directory(&self) -> &Path {
        self.workspace.directory()
    }

    /// For `ca_file`.
    pub fn ca_file(&self) -> &Path {
        &self.ca_file
    }

    /// The control socket that [`Self::config`] gives the engine.
    pub fn control_socket(&self) -> PathBuf {
        self.workspace.control_socket()
    }

    /// An engine configuration for all streams of the symbols that are listed at the start.
    pub fn config(&self) -> String {
        self.config_with(json!({}))
    }

    /// [`Self::config`] with `changes` merged over it. A null removes a key.
    pub fn config_with(&self, changes: Value) -> String {
        let mut section = D::config_keys();
        section["ws_base_url"] = json!(self.ws_url());
        section["rest_base_url"] = json!(self.rest_url());
        section["ca_file"] = json!(self.ca_file);
        section["symbols"] = json!(self.symbols);
        self.workspace.config(D::SECTION, section, changes)
    }

    /// Writes [`Self::config_with`] into the directory, and returns the file's path.
    pub fn write_config(&self, changes: Value) -> io::Result<PathBuf> {
        self.workspace.write(&format!("sim-{}.yaml", D::SECTION), &self.config_with(changes))
    }

    /// Stops the market, with every stream brought up to the true book.
    pub fn pause(&self) {
        self.call(|venue| {
            venue.exchange.paused = true;
            venue.exchange.advance(0, venue.now);
        });
    }

    /// Sets the market going.
    pub fn resume(&self) {
        self.call(|venue| venue.exchange.paused = false);
    }

    /// Changes every book `changes` times at once, then sends a diff and a depth20 for each.
    pub fn advance(&self, changes: usize) {
        self.call(move |venue| venue.exchange.advance(changes, venue.now));
    }

    /// The whole true book, and the last trade id.
    ///
    /// # Panics
    /// If the simulator has no such symbol.
    pub fn truth(&self, symbol: &str) -> Snapshot {
        let symbol = symbol.to_owned();
        let truth = self.call(move |v| v.find(&symbol).map(|at| v.exchange.market.snapshot(at, usize::MAX)));
        truth.unwrap_or_else(|error| panic!("{error}"))
    }

    /// What it has seen so far.
    pub fn stats(&self) -> Stats {
        self.call(|venue| venue.stats())
    }

    /// The fault is in force when this returns. Fails if it has no such symbol, or no connection matches.
    pub fn inject(&self, fault: Fault) -> anyhow::Result<()> {
        self.call(|venue| venue.inject(fault))
    }

    /// Runs `job` on the simulator's thread, and waits for its result.
    fn call<T: Send + 'static>(&self, job: impl FnOnce(&mut Venue<D>) -> T + Send + 'static) -> T {
        let (reply, answer) = mpsc::channel();
        if let Some((jobs, _)) = &self.running {
            // A failure of either send shows as a missing answer. Without the wake, it comes a tick later.
            let _ = jobs.send(Box::new(move |venue| drop(reply.send(job(venue)))));
            let _ = self.waker.wake();
        }
        answer.recv().expect("the simulator's thread has died")
    }
}

impl<D> Drop for Simulator<D> {
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.running.take() {
            drop(jobs);
            // A panic there has been printed already.
            let _ = thread.join();
        }
    }
}

fn check(symbols: &[String]) -> anyhow::Result<()> {
    ensure!(!symbols.is_empty(), "the simulator needs at least one symbol");
    let mut seen = std::collections::HashSet::new();
    for symbol in symbols {
        let is_name = (1..=255).contains(&symbol.len()) && symbol.chars().all(char::is_alphanumeric);
        ensure!(is_name, "{symbol:?} is not a symbol: use letters and digits, at most 255 bytes");
        ensure!(seen.insert(symbol), "the symbol {symbol:?} is listed twice");
    }
    Ok(())
}
