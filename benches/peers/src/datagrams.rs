//! Starbase's orders through each way of receiving a datagram. The engine keeps every book; the floor keeps none.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::slice::{Chunks, Iter};
use std::thread::JoinHandle;
use std::time::Instant;

use anyhow::Context;
use serde_json::json;
use spinfeed::client::Client;
use spinfeed::internals::control::Server;
use spinfeed::internals::emit::Origin;
use spinfeed::internals::engine::Config;
use spinfeed::internals::engine::{Engine, RunOptions};
use spinfeed::internals::net::SocketOptions;
use spinfeed::internals::net::udp::{self, JoinOn};
use spinfeed::internals::venue::starbase::wire::Packet;
use spinfeed::market::{Body, Flags, Kind, Record, State};

use crate::plain;
use crate::support::contest::{self, Contender, Outcome, ROUNDS_PER_HEAT};
use crate::support::cores::Cores;
use crate::support::network::NIC;
use crate::support::open_loop::{self, Latency, MESSAGES, poll};
use crate::support::path::{Path, PathKind};
use crate::support::peer::Quotes;
use crate::support::rig::open_ring;
use crate::support::venue::PATIENCE;
use crate::traffic::Market;

const ORDERS: usize = 100_000;
/// On loopback the sides share a network, and each takes a port from here up.
const FIRST_PORT: u16 = 24_220;
/// The longest datagram with one message. In a burst all are padded to this.
const SEGMENT_BYTES: usize = 80;
const SEGMENTS_PER_WRITE: usize = 64;
const BURST_DATAGRAMS: usize = 64 * SEGMENTS_PER_WRITE;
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
    bursts: Vec<Vec<u8>>,
}

enum Handler {
    Engine(Engine, tempfile::TempDir),
    Bare(JoinHandle<()>, Box<Server>),
}

/// Each side has a path of its own, since an XDP filter changes a device for all who use it.
struct Track<'a> {
    path: Path,
    port: u16,
    cores: Cores,
    workload: &'a Workload,
}

struct Runner<'a> {
    track: Track<'a>,
    handler: Handler,
    venue: UdpSocket,
    reader: Client,
    paced: Chunks<'a, Vec<u8>>,
    bursts: Iter<'a, Vec<u8>>,
}

impl Workload {
    pub fn new() -> Self {
        let (mut market, mut snapshots) = (Market::new(ORDERS), Vec::new());
        let heartbeat = market.heartbeat();
        market.snapshots(|datagrams| snapshots.push(datagrams.iter().map(Vec::from).collect()));
        let paced = market.changes(ROUNDS_PER_HEAT * MESSAGES, 1).iter().map(Vec::from).collect();
        let padded = |datagram: &[u8]| [datagram, &vec![0; SEGMENT_BYTES - datagram.len()]].concat();
        let burst = |_| market.changes(BURST_DATAGRAMS, 1).iter().flat_map(padded).collect();
        Self { heartbeat, snapshots, paced, bursts: (0..=ROUNDS_PER_HEAT).map(burst).collect() }
    }

    pub fn without_bursts() -> Self {
        Self { bursts: Vec::new(), ..Self::new() }
    }
}

/// It panics unless every order reaches every side's reader exactly and in order.
pub fn race<const N: usize>(
    kind: PathKind,
    workload: &Workload,
    sides: [(&'static str, Receiver); N],
    heats: usize,
) -> anyhow::Result<[Outcome; N]> {
    let cores = Cores::choose();
    contest::hold(sides.map(|(name, _)| name), heats, cores, |side| {
        kind.with(|path| Track { path, port: FIRST_PORT + side as u16, cores, workload }.start(sides[side].1))
    })
}

impl Contender for Runner<'_> {
    fn latency(&mut self, seed: u64) -> Latency {
        let paced = self.paced.next().expect("there are enough datagrams");
        let send = |index: usize| send(&self.venue, &paced[index]);
        open_loop::measure(&mut self.reader, Kind::Order, seed, send, |index, it| check(it, &paced[index]))
    }

    /// On the other paths the venue's core does the kernel's receive work.
    fn burst_ns(&mut self) -> Option<f64> {
        let datagrams = self.bursts.next().filter(|_| self.track.path.kind == PathKind::Napi)?;
        Some(burst(&self.venue, &mut self.reader, datagrams))
    }

    fn stop(self) -> anyhow::Result<()> {
        match self.handler {
            Handler::Engine(engine, _folder) => engine.stop().map(drop),
            Handler::Bare(thread, _server) => {
                send(&self.venue, &[]);
                thread.join().ok().context("the receiver panicked")
            }
        }
    }
}

impl<'a> Track<'a> {
    fn start(self, receiver: Receiver) -> anyhow::Result<Runner<'a>> {
        let (handler, reader) = match receiver {
            Receiver::Engine { receive, poll, sockets } => self.start_engine(receive, poll, sockets)?,
            Receiver::BareRecv => self.start_bare_recv()?,
        };
        let (paced, bursts) = (self.workload.paced.chunks(MESSAGES), self.workload.bursts.iter());
        Ok(Runner { venue: self.venue_socket(self.feed(0))?, track: self, handler, reader, paced, bursts })
    }

    /// A group, but on loopback, which is outside our own network, an ordinary address.
    fn feed(&self, number: usize) -> SocketAddrV4 {
        let network = if self.path.kind == PathKind::Loopback { 127 } else { 239 };
        SocketAddrV4::new(Ipv4Addr::new(network, 1, 1, 1 + number as u8), self.port)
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
        for _ in 0..SEGMENTS_PER_WRITE {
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
