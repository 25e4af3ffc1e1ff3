//! The loops of `bridge aeron send` and `bridge aeron receive`.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::sender::HEARTBEAT_INTERVAL_NS;
use super::wire::{self, Header};
use super::{Channel, MediaDriver, Publisher, Receiver, Sender, Subscriber};
use crate::client::{AttachError, Client, Options, Start};
use crate::config::Idle;
use crate::relay::ServeOptions;
use crate::shm::monotonic_ns;

const ATTACH_INTERVAL_NS: u64 = 10_000_000;
/// How long a sender that is leaving gives its last messages to arrive.
const LINGER_NS: u64 = 200_000_000;
const TURNS_BEFORE_SLEEPING: u32 = 16;
const IDLE_SLEEP: Duration = Duration::from_micros(200);

/// What both ends are told.
#[derive(Clone, Debug)]
pub struct LinkOptions {
    /// The Aeron channel.
    pub channel: Channel,
    /// The stream within it.
    pub stream_id: i32,
    /// The directory of a running media driver, or `None` for an embedded one.
    pub aeron_dir: Option<PathBuf>,
    /// What to do when there is no work.
    pub idle: Idle,
}

/// What only the sending end is told.
#[derive(Clone, Debug)]
pub struct SendOptions {
    /// The engine's control socket.
    pub socket: PathBuf,
    /// The receivers, if the channel's control mode is manual.
    pub destinations: Vec<Channel>,
    /// The most records a second to spend on snapshots.
    pub snapshot_rate: u32,
}

struct IdleStrategy {
    idle: Idle,
    empty_turns: u32,
}

/// Finds each engine in turn.
struct EngineFinder<'a> {
    socket: &'a Path,
    /// An engine that starts while we wait is sent from its first record.
    start: Start,
    attempt_at_ns: u64,
    heartbeat_at_ns: u64,
    heartbeat: Vec<u8>,
}

/// Sends the ring of each engine that serves the socket, until `stop` is set.
pub fn send(link: &LinkOptions, options: &SendOptions, stop: &AtomicBool) -> anyhow::Result<()> {
    let &SendOptions { ref socket, ref destinations, snapshot_rate } = options;
    let media = MediaDriver::open(link.aeron_dir.as_deref())?;
    let mut publisher = Publisher::open(media, &link.channel, link.stream_id, destinations)?;
    let mut engines = EngineFinder::new(socket);
    let (mut sender, mut idle_strategy, mut was_connected) =
        (None::<Sender>, IdleStrategy::new(link.idle), false);
    while !stop.load(Ordering::Relaxed) {
        let now_ns = monotonic_ns();
        if sender.as_ref().is_none_or(|sender| sender.end().is_some())
            && let Some(client) = engines.next(now_ns)?
        {
            log::info!("sending {} to {}", socket.display(), link.channel);
            sender = Some(Sender::new(client, publisher.max_message_bytes(), snapshot_rate, monotonic_ns()));
            continue;
        }
        let message = match &mut sender {
            Some(sender) => sender.next_message(now_ns),
            None => engines.heartbeat(now_ns),
        };
        if let Some(message) = message {
            publisher.send(message, now_ns, |found_work| {
                idle_strategy.after_turn(found_work);
                !stop.load(Ordering::Relaxed)
            })?;
        }
        idle_strategy.after_turn(message.is_some() || publisher.media.turn(now_ns)?);
        match (std::mem::replace(&mut was_connected, publisher.is_connected()), was_connected) {
            (false, true) => log::info!("a receiver is listening"),
            (true, false) => log::warn!("no receiver is listening"),
            _ => {}
        }
    }
    let now_ns = monotonic_ns();
    if let Some(sender) = sender.as_mut().filter(|sender| sender.end().is_none()) {
        publisher.send(sender.final_message(now_ns), now_ns, |_| monotonic_ns() < now_ns + LINGER_NS)?;
    }
    while monotonic_ns() < now_ns + LINGER_NS {
        idle_strategy.after_turn(publisher.media.turn(monotonic_ns())?);
    }
    Ok(())
}

/// Serves what arrives as a ring, until `stop` is set.
pub fn receive(
    link: &LinkOptions,
    serve: ServeOptions,
    stale_after: Duration,
    stop: &AtomicBool,
) -> anyhow::Result<()> {
    let mut receiver = Receiver::new(serve, stale_after)?;
    let mut subscriber =
        Subscriber::open(MediaDriver::open(link.aeron_dir.as_deref())?, &link.channel, link.stream_id)?;
    log::info!("waiting for a sender on {}", link.channel);
    let mut idle_strategy = IdleStrategy::new(link.idle);
    while !stop.load(Ordering::Relaxed) {
        let now_ns = monotonic_ns();
        let has_received = subscriber.poll(now_ns, |message| receiver.receive(message, now_ns))?;
        idle_strategy.after_turn(receiver.turn(now_ns)? || has_received);
    }
    receiver.close();
    Ok(())
}

impl<'a> EngineFinder<'a> {
    fn new(socket: &'a Path) -> Self {
        Self { socket, start: Start::Latest, attempt_at_ns: 0, heartbeat_at_ns: 0, heartbeat: Vec::new() }
    }

    /// Before the first engine, this keeps receivers from taking the stream for broken.
    fn heartbeat(&mut self, now_ns: u64) -> Option<&[u8]> {
        (now_ns >= self.heartbeat_at_ns).then(|| {
            self.heartbeat_at_ns = now_ns + HEARTBEAT_INTERVAL_NS;
            wire::encode(&Header::no_engine(), &[], &mut self.heartbeat);
            &self.heartbeat[..]
        })
    }

    fn next(&mut self, now_ns: u64) -> Result<Option<Client>, AttachError> {
        if now_ns < self.attempt_at_ns {
            return Ok(None);
        }
        let (start, is_first) = (std::mem::replace(&mut self.start, Start::Oldest), self.attempt_at_ns == 0);
        self.attempt_at_ns = now_ns + ATTACH_INTERVAL_NS;
        match Options::new().start(start).wait(Duration::ZERO).attach(self.socket) {
            Err(AttachError::NoEngine { .. } | AttachError::NoAnswer { .. }) => {
                if is_first {
                    log::info!("waiting for an engine at {}", self.socket.display());
                }
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

impl IdleStrategy {
    fn new(idle: Idle) -> Self {
        Self { idle, empty_turns: 0 }
    }

    #[inline]
    fn after_turn(&mut self, found_work: bool) {
        self.empty_turns = if found_work { 0 } else { self.empty_turns.saturating_add(1) };
        if self.idle == Idle::Backoff && self.empty_turns > TURNS_BEFORE_SLEEPING {
            std::thread::sleep(IDLE_SLEEP);
        }
    }
}
