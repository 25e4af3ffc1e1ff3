//! Starbase's orders through each way of receiving a datagram. The engine keeps every book; the floor keeps none.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::Context;
use serde_json::json;
use spinfeed::client::Client;
use spinfeed::internals::config::Config;
use spinfeed::internals::control::Server;
use spinfeed::internals::emit::Origin;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::net::SocketOptions;
use spinfeed::internals::net::udp::{self, JoinOn};
use spinfeed::internals::venue::starbase::wire::Packet;
use spinfeed::market::{Body, Flags, Kind, Record, State};

use crate::plain;
use crate::support::cores::Cores;
use crate::support::network::NIC;
use crate::support::open_loop::{self, MESSAGES, poll};
use crate::support::outcome::{Outcome, Round, run_rounds};
use crate::support::path::{Path, PathKind};
use crate::support::peer::Quotes;
use crate::support::rig::open_ring;
use crate::support::venue::PATIENCE;
use crate::traffic::Market;

const ORDERS: usize = 100_000;
const PORT: u16 = 24_220;
/// The longest datagram with one message. In a burst all are padded to this.
const SEGMENT_BYTES: usize = 80;
const SEGMENTS_PER_WRITE: usize = 64;
const BURST_WRITES: usize = 500;
/// A veth's queue holds 256.
const MAX_IN_FLIGHT: usize = 3 * SEGMENTS_PER_WRITE;

#[derive(Clone, Copy)]
pub enum Receiver {
    /// The engine with this `starbase.receive` and `engine.poll`. One of its incremental sockets has the traffic.
    Engine { receive: &'static str, poll: &'static str, sockets: usize },
    /// The floor: spin on `recv`, decode, and write to a ring.
    BareRecv,
}

/// The books, and then one message a datagram.
pub struct Workload {
    heartbeat: Vec<u8>,
    /// For each book.
    snapshots: Vec<Vec<Vec<u8>>>,
    paced: Vec<Vec<u8>>,
    burst: Vec<u8>,
}

enum Handler {
    Engine(Engine, tempfile::TempDir),
    Bare(JoinHandle<()>, Box<Server>),
}

struct Track<'a> {
    path: &'a Path,
    cores: Cores,
    workload: &'a Workload,
}

impl Workload {
    pub fn new() -> Self {
        let (mut market, mut snapshots) = (Market::new(ORDERS), Vec::new());
        let heartbeat = market.heartbeat();
        market.snapshots(|datagrams| snapshots.push(datagrams.iter().map(Vec::from).collect()));
        let paced = market.changes(MESSAGES, 1).iter().map(Vec::from).collect();
        let padded = |datagram: &[u8]| [datagram, &vec![0; SEGMENT_BYTES - datagram.len()]].concat();
        let burst = market.changes(BURST_WRITES * SEGMENTS_PER_WRITE, 1).iter().flat_map(padded).collect();
        Self { heartbeat, snapshots, paced, burst }
    }
}

/// Measures each side in each round. It panics unless every order reaches the reader exactly and in order.
pub fn race<const N: usize>(
    path: &Path,
    workload: &Workload,
    sides: [(&'static str, Receiver); N],
    rounds: usize,
) -> [Outcome; N] {
    let track = Track { path, cores: Cores::choose(), workload };
    run_rounds(sides.map(|(name, _)| name), rounds, |side| track.round(sides[side].1))
}

impl Track<'_> {
    fn round(&self, receiver: Receiver) -> anyhow::Result<Round> {
        let venue = self.venue_socket(self.feed(0))?;
        let (handler, mut reader) = match receiver {
            Receiver::Engine { receive, poll, sockets } => self.start_engine(receive, poll, sockets)?,
            Receiver::BareRecv => self.start_bare_recv()?,
        };
        let round = self.cores.as_venue(|| {
            let paced = &self.workload.paced;
            let send = |index: usize| send(&venue, &paced[index]);
            let latency =
                open_loop::measure(&mut reader, Kind::Order, send, |index, it| check(it, &paced[index]));
            // On the other paths the venue's core does the kernel's receive work, and is the limit.
            let burst_ns =
                (self.path.kind == PathKind::Napi).then(|| burst(&venue, &mut reader, &self.workload.burst));
            Round { latency, burst_ns }
        });
        match handler {
            Handler::Engine(engine, _folder) => drop(engine.stop()?),
            Handler::Bare(thread, _server) => {
                send(&venue, &[]);
                thread.join().ok().context("the receiver panicked")?;
            }
        }
        Ok(round)
    }

    /// A group, but on loopback, which is outside our own network, an ordinary address.
    fn feed(&self, number: usize) -> SocketAddrV4 {
        let network = if self.path.kind == PathKind::Loopback { 127 } else { 239 };
        SocketAddrV4::new(Ipv4Addr::new(network, 1, 1, 1 + number as u8), PORT)
    }

    fn venue_socket(&self, to: SocketAddrV4) -> std::io::Result<UdpSocket> {
        self.path.at_venue(|own| UdpSocket::bind((own, 0)).and_then(|it| it.connect(to).map(|()| it)))
    }

    fn start_engine(&self, receive: &str, poll: &str, sockets: usize) -> anyhow::Result<(Handler, Client)> {
        let (folder, snapshot) = (tempfile::tempdir()?, self.feed(sockets));
        let channel = |number| json!({"name": format!("c{number}"), "incremental": self.feed(number)});
        let mut channels = Vec::from_iter((0..sockets).map(channel));
        channels[0]["snapshot"] = json!(snapshot);
        let control_socket = folder.path().join("control.sock");
        let config = json!({
            "starbase": {
                "interface": if self.path.kind == PathKind::Loopback { "lo" } else { NIC },
                "receive": receive, "channels": channels, "max_orders": 2 * ORDERS,
            },
            "engine": self.path.engine_settings(json!({
                "control_socket": control_socket, "cpu": self.cores.far, "poll": poll, "max_instruments": crate::INSTRUMENTS,
            })),
        });
        let engine =
            Engine::start(Config::parse(&config.to_string(), folder.path())?, RunOptions::default())?;
        let mut reader = Client::attach(control_socket)?;
        // A socket that has had a packet knows its NIC queue, and polls it as a real feed's would.
        for number in 0..sockets {
            send(&self.venue_socket(self.feed(number))?, &self.workload.heartbeat);
        }
        let venue = self.venue_socket(snapshot)?;
        self.cores.on_near(|| load_books(&venue, &mut reader, &self.workload.snapshots));
        Ok((Handler::Engine(engine, folder), reader))
    }

    fn start_bare_recv(&self) -> anyhow::Result<(Handler, Client)> {
        let options = SocketOptions { receive_buffer_bytes: Some(8 << 20), ..SocketOptions::default() };
        let (socket, _) = udp::listen(self.feed(0), JoinOn::Name(NIC), &options)?;
        self.path.tune(&socket);
        let (writer, reader, server) = open_ring()?;
        let (quotes, mut buffer) = (Quotes::new(writer), [0; 1500]);
        let thread = self.cores.spawn_far(move || {
            loop {
                let Ok(length) = socket.recv(&mut buffer).inspect_err(|_| quotes.idle()) else { continue };
                quotes.begin_read();
                let Some(packet) = Packet::parse(&buffer[..length]) else { return };
                for (seq, (action, order)) in
                    packet.frames().filter_map(|(seq, it)| Some((seq, plain::decode(&it)?)))
                {
                    let origin = |recv_ns| Origin { recv_ns, ..Origin::default() };
                    quotes.publish_record(|recv_ns| {
                        origin(recv_ns).order(order.fields(action, seq), Flags::NONE)
                    });
                }
            }
        });
        Ok((Handler::Bare(thread, server.into()), reader))
    }
}

/// Sends a few books at a time, and waits until they are live.
fn load_books(venue: &UdpSocket, reader: &mut Client, snapshots: &[Vec<Vec<u8>>]) {
    let started = Instant::now();
    for books in snapshots.chunks(10) {
        books.iter().flatten().for_each(|datagram| send(venue, datagram));
        let mut awaited = books.len();
        while awaited > 0 {
            let status = poll(reader, Kind::Status);
            awaited -= usize::from(
                status.is_some_and(|it| matches!(it.body(), Body::Status(it) if it.state == State::Live)),
            );
            assert!(started.elapsed() < PATIENCE, "the books never went live");
        }
    }
}

/// Keeps the NIC's queue stocked, and returns the nanoseconds that each datagram took.
fn burst(venue: &UdpSocket, reader: &mut Client, datagrams: &[u8]) -> f64 {
    cut_writes_into_datagrams(venue);
    let (mut writes, mut expected) =
        (datagrams.chunks(SEGMENTS_PER_WRITE * SEGMENT_BYTES), datagrams.chunks(SEGMENT_BYTES));
    let (started, count, mut in_flight) = (Instant::now(), expected.len(), 0);
    while expected.len() > 0 {
        if in_flight + SEGMENTS_PER_WRITE <= MAX_IN_FLIGHT
            && let Some(write) = writes.next()
        {
            send(venue, write);
            in_flight += SEGMENTS_PER_WRITE;
        }
        for _ in 0..reader.backlog() {
            if let Some(record) = poll(reader, Kind::Order) {
                check(&record, expected.next().expect("more orders came than were sent"));
                in_flight -= 1;
            }
        }
        assert!(started.elapsed() < PATIENCE, "{} orders never came", expected.len());
    }
    started.elapsed().as_nanos() as f64 / count as f64
}

/// With a system call for each datagram, the venue would be slower than any receiver.
fn cut_writes_into_datagrams(venue: &UdpSocket) {
    let size = SEGMENT_BYTES as libc::c_int;
    let (value, length) = ((&raw const size).cast(), size_of_val(&size) as libc::socklen_t);
    // SAFETY: the pointer and length describe `size`, which outlives the call.
    assert_eq!(
        unsafe { libc::setsockopt(venue.as_raw_fd(), libc::SOL_UDP, libc::UDP_SEGMENT, value, length) },
        0
    );
}

fn send(venue: &UdpSocket, bytes: &[u8]) {
    venue.send(bytes).expect("cannot send");
}

#[inline]
fn check(record: &Record, datagram: &[u8]) {
    let (seq, frame) = Packet::parse(datagram).and_then(|it| it.frames().next()).expect("one message");
    let (Body::Order(found), Some((action, said))) = (record.body(), plain::decode(&frame)) else {
        unreachable!()
    };
    assert_eq!(
        (found.update_id, found.action, found.order_id, found.qty.mantissa),
        (seq, action, said.id, said.qty)
    );
}
