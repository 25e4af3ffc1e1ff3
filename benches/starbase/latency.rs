//! From the venue's send to a reader, through a real `spinfeed run` that holds every book. Also its memory.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::Context;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use spinfeed::client::{Client, Poll};
use spinfeed::internals::emit::{Origin, Sink};
use spinfeed::internals::engine::Publisher;
use spinfeed::internals::venue::starbase::wire::Packet;
use spinfeed::market::{Body, Flags, Kind, Record, State};
use tempfile::TempDir;

use crate::support::cores::Cores;
use crate::support::rig::open_ring;
use crate::support::stats::{Samples, Target, paired_ratios, shuffled_rounds};
use crate::support::venue::PATIENCE;
use crate::traffic::{Datagrams, FULL_PACKET, Market};
use crate::{ORDERS, plain};

const WARM_UP_MESSAGES: usize = 500;
const TIMED_MESSAGES: usize = 1_500;
/// 20,000 messages a second.
const PACE: Duration = Duration::from_micros(50);

/// The engine with its default sizes. It is stopped between its rounds, to leave its CPU to the other side.
struct Engine {
    child: Child,
    reader: Client,
    incremental: SocketAddr,
    _folder: TempDir,
}

pub fn beside_bare_udp(cores: Cores, rounds: usize) -> anyhow::Result<()> {
    let (venue, mut market) = (UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?, Market::new(ORDERS));
    let mut engine = Engine::start(&venue, &mut market, cores)?;
    let mut other_market = Market::new(ORDERS);
    let results = shuffled_rounds(2, rounds, |side| {
        let market = if side == 0 { &mut market } else { &mut other_market };
        let datagrams = market.changes(WARM_UP_MESSAGES + TIMED_MESSAGES, 1);
        if side == 0 {
            engine.round(&venue, &datagrams, cores)
        } else {
            bare_udp_round(&venue, &datagrams, cores)
        }
    });
    let results: Vec<Vec<Samples>> = results.into_iter().map(Result::from_iter).collect::<Result<_, _>>()?;
    println!("{:<26}{:>9}{:>9}{:>9}{:>9}", "send to reader, µs", "p50", "p90", "p99", "p99.9");
    for (name, rounds) in ["spinfeed", "bare UDP"].into_iter().zip(&results) {
        println!(
            "{name:<26}{}",
            Samples::from_iter(rounds.iter().flat_map(Samples::iter)).columns_in_micros()
        );
    }
    println!();
    let [ours, floor] = [0, 1].map(|side| Vec::from_iter(results[side].iter().map(Samples::median)));
    Target::AtMost(1.15).report("latency_vs_bare_udp", &paired_ratios(&ours, &floor));
    let megabytes = engine.peak_resident_bytes()? / 1e6;
    println!(
        "Peak resident memory, ring included: {megabytes:.0} MB; {}",
        Target::AtMost(300.0).verdict(megabytes)
    );
    Ok(())
}

impl Engine {
    fn start(venue: &UdpSocket, market: &mut Market, cores: Cores) -> anyhow::Result<Self> {
        // While the venue holds this port, nobody else is given it.
        let port = venue.local_addr()?.port();
        let [incremental, snapshot] = [1, 2].map(|host| SocketAddr::from(([127, 0, 1, host], port)));
        let folder = tempfile::tempdir()?;
        let [socket, path] = ["control.sock", "config.yaml"].map(|name| folder.path().join(name));
        let channel = json!({"name": "bench", "incremental": [incremental], "snapshot": [snapshot]});
        let config = json!({"starbase": {"channels": [channel]}, "engine": {"control_socket": socket, "cpu": cores.far, "poll": "direct"}});
        std::fs::write(&path, config.to_string())?;
        let mut command = Command::new(env!("CARGO_BIN_EXE_spinfeed"));
        let mut child = command.arg("run").arg("--config").arg(path).stderr(Stdio::null()).spawn()?;
        let reader = spinfeed::client::Options::new()
            .wait(PATIENCE)
            .attach(socket)
            .inspect_err(|_| drop(child.kill()))?;
        let mut engine = Self { child, reader, incremental, _folder: folder };
        cores.on_near(|| engine.load(venue, snapshot, market));
        engine.signal(Signal::STOP)?;
        Ok(engine)
    }

    /// Loads the books and churns them, never sending more than a small socket buffer holds.
    fn load(&mut self, venue: &UdpSocket, snapshot: SocketAddr, market: &mut Market) {
        send(venue, &market.heartbeat(), self.incremental);
        market.snapshots(|datagrams| {
            datagrams.iter().for_each(|datagram| send(venue, datagram, snapshot));
            while !matches!(next(&mut self.reader, Kind::Status).body(), Body::Status(it) if it.state == State::Live) {}
        });
        for _ in 0..ORDERS / FULL_PACKET / 10 {
            market
                .changes(20 * FULL_PACKET, FULL_PACKET)
                .iter()
                .for_each(|it| send(venue, it, self.incremental));
            let orders = std::iter::repeat_with(|| next(&mut self.reader, Kind::Order));
            orders.filter(|record| !record.flags().contains(Flags::SNAPSHOT)).nth(20 * FULL_PACKET - 1);
        }
    }

    fn round(&mut self, venue: &UdpSocket, datagrams: &Datagrams, cores: Cores) -> anyhow::Result<Samples> {
        self.signal(Signal::CONT)?;
        let latency_ns = cores.on_near(|| measure(venue, self.incremental, &mut self.reader, datagrams));
        self.signal(Signal::STOP)?;
        Ok(latency_ns)
    }

    fn signal(&self, signal: Signal) -> anyhow::Result<()> {
        Ok(kill_process(Pid::from_child(&self.child), signal)?)
    }

    fn peak_resident_bytes(&self) -> anyhow::Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(peak.context("no VmHWM")?.trim().parse::<f64>()? * 1024.0)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        let _already_gone = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The floor: a spinning `recv`, decoded and written to a ring, with no book at all.
fn bare_udp_round(venue: &UdpSocket, datagrams: &Datagrams, cores: Cores) -> anyhow::Result<Samples> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket.set_nonblocking(true)?;
    let address = socket.local_addr()?;
    let (writer, mut reader, _server) = open_ring()?;
    let thread = cores.spawn_far(move || {
        let (mut publisher, mut buffer) = (Publisher::new(writer), [0; 1500]);
        loop {
            while let Ok(length) = socket.recv(&mut buffer) {
                let origin = Origin { recv_ns: publisher.begin_read(None), ..Origin::default() };
                let Some(packet) = Packet::parse(&buffer[..length]) else { return };
                for (seq, (action, order)) in
                    packet.frames().filter_map(|(seq, it)| Some((seq, plain::decode(&it)?)))
                {
                    publisher.publish(origin.order(order.fields(action, seq), Flags::NONE));
                }
            }
        }
    });
    let latency_ns = cores.on_near(|| measure(venue, address, &mut reader, datagrams));
    send(venue, &[], address);
    thread.join().ok().context("the receiver panicked")?;
    Ok(latency_ns)
}

/// Sends one message at a time, and waits for its order record.
fn measure(venue: &UdpSocket, to: SocketAddr, reader: &mut Client, datagrams: &Datagrams) -> Samples {
    let mut due = Instant::now();
    let time_one = |datagram: &[u8]| {
        while Instant::now() < due {
            let _derived_from_the_last = reader.poll();
        }
        let sent = Instant::now();
        send(venue, datagram, to);
        let record = next(reader, Kind::Order);
        let latency = sent.elapsed();
        let (seq, frame) = Packet::parse(datagram).and_then(|it| it.frames().next()).expect("one message");
        let (Body::Order(found), Some((action, said))) = (record.body(), plain::decode(&frame)) else {
            unreachable!()
        };
        assert_eq!(
            (found.update_id, found.action, found.order_id, found.qty.mantissa),
            (seq, action, said.id, said.qty)
        );
        due = sent + PACE;
        latency.as_nanos() as f64
    };
    Samples::from_iter(Vec::from_iter(datagrams.iter().map(time_one)).split_off(WARM_UP_MESSAGES))
}

fn send(venue: &UdpSocket, datagram: &[u8], to: SocketAddr) {
    venue.send_to(datagram, to).expect("cannot send");
}

#[inline(always)]
fn next(reader: &mut Client, kind: Kind) -> Record {
    let mut since = None;
    loop {
        for _ in 0..100_000 {
            match reader.poll() {
                Poll::Record(record) if record.kind() == kind => return record,
                Poll::Record(_) | Poll::Idle | Poll::Stalled { .. } => {}
                other => panic!("the reader found {other:?}"),
            }
        }
        assert!(since.get_or_insert_with(Instant::now).elapsed() < PATIENCE, "no {kind} record came");
    }
}
