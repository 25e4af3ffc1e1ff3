//! A handler between the venue and a real client: the engine, or another stack doing the same job.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde_json::Value;
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::control::{Endpoint, EndpointOptions, Server};
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::feed::Stream;
use spinfeed::internals::shm::{Writer, WriterOptions};
use spinfeed::market::{Body, State};

use super::cores::Cores;
use super::peer::Quotes;
use super::venue::{Link, PATIENCE, Venue};

/// The engine's default.
const RING_SLOTS: usize = 1 << 18;

/// Bytes written to `links` come out of `reader` as records.
pub struct Rig {
    pub links: Vec<Link>,
    pub reader: Client,
    handler: Running,
}

enum Running {
    Engine(Engine),
    Peer(JoinHandle<()>, Box<Server>),
}

impl Rig {
    /// The real engine, with this `engine` section, once every symbol is live.
    pub fn engine(
        venue: &Venue,
        streams: &[Stream],
        settings: Value,
        reader: Options,
    ) -> anyhow::Result<Self> {
        let config = venue.config(streams, settings)?;
        let starting = std::thread::spawn(move || Engine::start(config, RunOptions::default()));
        let links = venue.accept_subscribers(streams.len());
        let engine = starting.join().ok().context("the engine panicked")??;
        let mut reader = reader.start(Start::Oldest).attach(venue.control_socket())?;
        await_live(&mut reader, venue.symbols.len())?;
        Ok(Self { links: links?, reader, handler: Running::Engine(engine) })
    }

    /// Another stack, which `run`s on the engine's CPU until the venue hangs up.
    pub fn peer(
        cores: Cores,
        run: impl FnOnce(&Quotes) + Send + 'static,
        accept: impl FnOnce() -> anyhow::Result<Link>,
    ) -> anyhow::Result<Self> {
        let (writer, reader, server) = open_ring()?;
        let quotes = Quotes::new(writer);
        let thread = cores.spawn_far(move || run(&quotes));
        Ok(Self { links: vec![accept()?], reader, handler: Running::Peer(thread, server.into()) })
    }

    pub fn stop(self) -> anyhow::Result<()> {
        match self.handler {
            Running::Engine(engine) => engine.stop().map(drop),
            Running::Peer(thread, _server) => {
                drop(self.links);
                thread.join().ok().context("the peer panicked")
            }
        }
    }
}

/// Reads, without spinning, until that many symbols have gone live.
pub fn await_live(reader: &mut Client, mut symbols: usize) -> anyhow::Result<()> {
    let started = Instant::now();
    while symbols > 0 {
        ensure!(started.elapsed() < PATIENCE, "{symbols} symbols never went live");
        match reader.poll() {
            Poll::Record(record) => {
                symbols -=
                    usize::from(matches!(record.body(), Body::Status(status) if status.state == State::Live));
            }
            Poll::Idle | Poll::Stalled { .. } => std::thread::sleep(Duration::from_micros(200)),
            other => bail!("the reader found {other:?}"),
        }
    }
    Ok(())
}

/// A ring like the engine's, with a client attached. The client counts on the server's staying open.
pub fn open_ring() -> anyhow::Result<(Writer, Client, Server)> {
    let options = WriterOptions {
        ring_slots: RING_SLOTS,
        max_instruments: 1,
        huge_pages: false,
        wants_positions: false,
    };
    let (writer, segment, _) = Writer::create(options)?;
    // A heartbeat that never grows old, as nobody here will renew it.
    writer.heartbeat(u64::MAX);
    let directory = tempfile::tempdir()?;
    let socket = directory.path().join("control.sock");
    let endpoint = Endpoint::claim(&socket, EndpointOptions::default())?;
    let mut server = Server::start(endpoint, segment, 1, writer.counters())?;
    let attaching = std::thread::spawn(move || Client::attach(socket));
    while !attaching.is_finished() {
        server.turn(Duration::from_millis(1), drop)?;
    }
    Ok((writer, attaching.join().ok().context("the client panicked")??, server))
}
