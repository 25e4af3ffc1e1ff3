//! A handler between the venue and a real client: the engine, or another stack doing the same job.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use serde_json::Value;
use spinfeed::client::{Client, Options, Poll, Start};
use spinfeed::internals::control::{Endpoint, EndpointOptions, Server};
use spinfeed::internals::emit::{Origin, Sink};
use spinfeed::internals::engine::{Engine, Publisher, RunOptions};
use spinfeed::internals::shm::{Writer, WriterOptions};
use spinfeed::internals::sim::binance::Stream;
use spinfeed::internals::venue::binance::codec_generated::BestBidAskStreamEvent;
use spinfeed::market::{Body, InstrumentId, State};

use super::cores::Cores;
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
        run: impl FnOnce(&mut Quotes) + Send + 'static,
        accept: impl FnOnce() -> anyhow::Result<Link>,
    ) -> anyhow::Result<Self> {
        let (writer, reader, server) = open_ring()?;
        let thread = cores.spawn_far(|| run(&mut Quotes(Publisher::new(writer))));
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

/// A peer's job: decode a quote, stamp it, and write it to the same ring as the engine's.
///
/// It is spared the rest of the engine's: finding the symbol, checking the sequence, keeping histograms.
pub struct Quotes(Publisher);

impl Quotes {
    /// Bytes have arrived. Gives their `recv_ns`.
    #[inline]
    pub fn begin_read(&mut self) -> i64 {
        self.0.begin_read(None)
    }

    #[inline]
    pub fn publish(&mut self, payload: &[u8], recv_ns: i64) {
        let quote = BestBidAskStreamEvent::decode(payload).expect("the venue sends only quotes");
        let origin = Origin {
            instrument: InstrumentId(0),
            price_exponent: quote.price_exponent(),
            qty_exponent: quote.qty_exponent(),
            event_ns: quote.event_time() * 1_000,
            recv_ns,
        };
        let (bid, ask) = ((quote.bid_price(), quote.bid_qty()), (quote.ask_price(), quote.ask_qty()));
        // So that each message gets its own publish time.
        self.0.continue_read(None);
        self.0.publish(origin.bbo(quote.book_update_id(), bid, ask));
    }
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
    writer.beat(u64::MAX);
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
