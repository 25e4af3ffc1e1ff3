//! From a trade on the simulated Starbase to the order that it prompts, through the real engine and both clients.
//!
//! One thread is the venue and the strategy, and the engine has the other core. That thread also carries the
//! gateway's bytes, so that no write is charged for waking a sleeping peer. A second part splits the sending of an
//! order into the session's work and the socket write.

mod support;

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use spinfeed::client::{self, Poll};
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::shm::realtime_ns;
use spinfeed::internals::sim::starbase::{
    self as sim, ConnectionId, Fault, Faults, Listing, SECRET, Simulator,
};
use spinfeed::market::{Body, Decimal, Level, Side, State};
use spinfeed::orders::{self, ClientOrderId, Event, NewOrder, Session, TimeInForce, VenueId};
use support::cores::Cores;
use support::stats::{Samples, Target, paired_ratios};

const SYMBOL: &str = "BTC-PERPETUAL";
const INSTRUMENT: VenueId = VenueId(124_972);
const WARM_UP: usize = 1000;
const ORDERS: usize = 10_000;
const UNLIMITED: u32 = 1_000_000;
const PATIENCE: Duration = Duration::from_secs(30);

fn main() -> Result<()> {
    let cores = Cores::choose();
    let simulator = cores.on_near(|| Simulator::start(market()))?;
    let config = simulator.config_with(json!({"engine": {"cpu": cores.far, "idle": "spin"}}));
    let engine = Engine::start(Config::parse(&config, simulator.directory())?, RunOptions::default())?;
    let mut ring = client::Client::attach(simulator.control_socket())?;
    spin(|| {
        Ok(ring.find(SYMBOL).and_then(|it| ring.latest_status(it.id())).filter(|it| it.state == State::Live))
    })?;
    simulator.inject(Fault::Snapshots(false))?;

    let ticks = cores.on_near(|| tick_to_order(&simulator, &mut ring))?;
    engine.stop()?;
    let sends = cores.on_near(|| session_and_write(&simulator))?;
    let stats = simulator.stats();
    ensure!(
        stats.order_requests == 2 * (WARM_UP + ORDERS) as u64 && stats.violations.is_empty(),
        "{stats:?}"
    );

    println!("{:<58}{:>8}{:>8}{:>8}", format!("ns, {ORDERS} orders"), "p50", "p99", "p99.9");
    for (name, values) in [
        ("venue sends the trade -> venue has read the order", &ticks[0]),
        ("engine has the datagram -> order is written", &ticks[1]),
        ("engine has the datagram -> strategy has the trade", &ticks[2]),
        ("Session::send: checks, encoding and bookkeeping", &sends[0]),
        ("the socket write of the same order", &sends[1]),
    ] {
        let samples = Samples::from_iter(values.iter().copied());
        let [p50, p99, p999] = [50.0, 99.0, 99.9].map(|percent| samples.percentile(percent));
        println!("{name:<58}{p50:>8.0}{p99:>8.0}{p999:>8.0}");
    }
    let percents = paired_ratios(&sends[0], &sends[1]).iter().map(|ratio| 100.0 * ratio).collect();
    Target::AtMost(5.0).report("encode_vs_write_percent", &percents);
    Ok(())
}

/// Deep enough to trade on every tick. Feed B is silent, since sending it would keep the strategy from the ring.
fn market() -> sim::Options {
    sim::Options {
        listings: vec![Listing::perpetual(INSTRUMENT.0, SYMBOL)],
        depth: 500,
        paused: true,
        faults: Faults { loss: [0.0, 1.0], ..Faults::default() },
        gateway: sim::GatewayOptions { heartbeat_seconds: 600, order_rate: UNLIMITED, ..Default::default() },
        ..sim::Options::default()
    }
}

fn key() -> orders::Options {
    orders::Options::new("bench", SECRET).order_rate(UNLIMITED, UNLIMITED)
}

/// Far enough below `price` that it leaves the market as it was.
fn order(id: i64, price: Decimal) -> NewOrder {
    let price = Decimal::new(price.mantissa - 2_000_000_000_000, price.exponent);
    NewOrder::limit(INSTRUMENT, ClientOrderId(id), Side::Buy, Level { price, qty: Decimal::new(10, 0) })
        .time_in_force(TimeInForce::ImmediateOrCancel)
}

fn tick_to_order(simulator: &Simulator, ring: &mut client::Client) -> Result<[Vec<f64>; 3]> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut client = orders::Client::connect(listener.local_addr()?, key())?;
    let mut gateway = Gateway::accept(&listener, simulator)?;
    ensure!(client.poll().is_none());
    gateway.serve()?;
    ensure!(matches!(spin(|| Ok(client.poll()))?, Event::Ready { .. }));
    measure(|turn| {
        let side = [sim::Side::Buy, sim::Side::Sell][turn % 2];
        // The datagram leaves as the closure returns.
        let sent_ns = simulator.with(|exchange| exchange.take(SYMBOL, side, 10).map(|()| realtime_ns()))?;
        let (trade, received_ns) = spin(|| match ring.poll() {
            Poll::Record(record) if let Body::Trade(trade) = record.body() => {
                Ok(Some((trade, record.recv_ns())))
            }
            Poll::Record(_) | Poll::Idle => Ok(None),
            trouble => bail!("{trouble:?}"),
        })?;
        let seen_ns = realtime_ns();
        client.send(order(trade.trade_id, trade.price))?;
        let written_ns = realtime_ns();
        let arrived_ns = gateway.serve()?;
        ensure!(trade.aggressor == [Side::Buy, Side::Sell][turn % 2], "the trade is not this turn's");
        check_answer(spin(|| Ok(client.poll()))?, trade.trade_id)?;
        Ok([arrived_ns - sent_ns, written_ns - received_ns, seen_ns - received_ns])
    })
}

/// Each figure includes one reading of the clock, which weighs against the session.
fn session_and_write(simulator: &Simulator) -> Result<[Vec<f64>; 2]> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let (mut socket, mut session) = (TcpStream::connect(listener.local_addr()?)?, Session::new(key())?);
    socket.set_nodelay(true)?;
    let mut gateway = Gateway::accept(&listener, simulator)?;
    // Writes the output, and returns when that was done and the answer.
    let mut exchange = |session: &mut Session| {
        socket.write_all(session.output())?;
        let (written_ns, mut bytes) = (realtime_ns(), [0; 512]);
        session.written(session.output().len());
        gateway.serve()?;
        let count = socket.read(&mut bytes)?;
        ensure!(session.receive(&bytes[..count]) == count);
        Ok((written_ns, session.poll(written_ns).context("no answer")?))
    };
    session.connected(realtime_ns());
    exchange(&mut session)?;
    measure(|turn| {
        let started_ns = realtime_ns();
        let (id, price) = std::hint::black_box((turn as i64, Decimal::new(64_000_000_000_000, -9)));
        session.send(order(id, price), started_ns)?;
        let encoded_ns = realtime_ns();
        let (written_ns, answer) = exchange(&mut session)?;
        check_answer(answer, id)?;
        Ok([encoded_ns - started_ns, written_ns - encoded_ns])
    })
}

fn check_answer(event: Event, id: i64) -> Result<()> {
    ensure!(
        matches!(event, Event::Order(order) if order.client_order_id.0 == id),
        "order {id} got {event:?}"
    );
    Ok(())
}

/// The venue's end of one connection.
struct Gateway<'a> {
    simulator: &'a Simulator,
    connection: ConnectionId,
    socket: TcpStream,
}

impl<'a> Gateway<'a> {
    fn accept(listener: &TcpListener, simulator: &'a Simulator) -> Result<Self> {
        let (socket, _) = listener.accept()?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        Ok(Self { simulator, connection: simulator.with(|exchange| exchange.connect()), socket })
    }

    /// Answers one message, and returns when it had been read.
    fn serve(&mut self) -> Result<i64> {
        let mut bytes = [0; 256];
        let count = spin(|| match self.socket.read(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            result => Ok(Some(result?)),
        })?;
        let read_ns = realtime_ns();
        let answer = self.simulator.with(|exchange| {
            exchange.receive(self.connection, &bytes[..count]);
            exchange.take_output(self.connection)
        });
        self.socket.write_all(&answer.context("the gateway hung up")?)?;
        Ok(read_ns)
    }
}

/// The durations that each turn gives, as one column each, without the warm-up.
fn measure<const N: usize>(turn: impl FnMut(usize) -> Result<[i64; N]>) -> Result<[Vec<f64>; N]> {
    let rows = (0..WARM_UP + ORDERS).map(turn).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|column| rows[WARM_UP..].iter().map(|row| row[column] as f64).collect()))
}

fn spin<T>(mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let started = Instant::now();
    while started.elapsed() < PATIENCE {
        for _ in 0..1024 {
            if let Some(found) = probe()? {
                return Ok(found);
            }
        }
    }
    bail!("nothing came in {PATIENCE:?}")
}
