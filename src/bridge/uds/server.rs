//! The bridge's loop: accept, translate, write.

use std::io::ErrorKind;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use socket2::SockRef;

use super::peer::{DisconnectReason, Peer};
use super::translate::Translator;
use super::wire::{Batch, MAX_MESSAGE_BYTES};
use crate::client::{Client, End, Poll};
use crate::config::PublisherConfig;
use crate::control::{Endpoint, EndpointOptions};
use crate::market::InstrumentId;

const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(1);
const ACCEPT_INTERVAL: Duration = Duration::from_millis(1);
const IDLE_SLEEP: Duration = Duration::from_micros(50);
const RECORDS_PER_TURN: usize = 256;
/// The kernel splits a write that is longer than half of this.
const SEND_BUFFER_BYTES: usize = 16 * MAX_MESSAGE_BYTES;

/// The listening socket and its clients. They outlast any one engine.
pub struct Bridge {
    config: PublisherConfig,
    endpoint: Endpoint,
    listener: UnixListener,
    subscribers: Vec<Subscriber>,
    accepted: u64,
    /// Set while connections are turned away, so that a client which keeps trying costs one log line.
    is_refusing: bool,
    batch: Batch,
}

struct Subscriber {
    number: u64,
    peer: Peer<UnixStream>,
    /// While it is being sent the books and values that the others hold, the first instrument that it lacks.
    next_book: Option<InstrumentId>,
}

impl Bridge {
    /// Takes `publisher.uds_path`.
    pub fn listen(config: PublisherConfig, access: EndpointOptions) -> anyhow::Result<Self> {
        let mut endpoint = Endpoint::claim(&config.uds_path, access)?;
        let listener = endpoint.listen()?;
        log::info!("serving {}", config.uds_path.display());
        let (subscribers, batch) = <_>::default();
        Ok(Self { config, endpoint, listener, subscribers, accepted: 0, is_refusing: false, batch })
    }

    /// Forwards `feed`, which must keep books, until it ends or `stop` is set. `spin` never yields the CPU.
    pub fn forward(&mut self, feed: Client, spin: bool, stop: &AtomicBool) -> anyhow::Result<Option<End>> {
        let mut translator = Translator::new(feed, &mut self.batch);
        self.deliver();
        let (mut accept_at, mut heartbeat_at) = (Instant::now(), Instant::now() + HEARTBEAT_INTERVAL);
        let mut end = None;
        while end.is_none() && !stop.load(Ordering::Relaxed) {
            let now = Instant::now();
            if now >= accept_at {
                accept_at = now + ACCEPT_INTERVAL;
                self.accept(&translator.feed);
            }
            self.send_initial_books(&translator);
            if now >= heartbeat_at {
                heartbeat_at = now + HEARTBEAT_INTERVAL;
                self.on_heartbeat_timer(&mut translator)?;
            }
            let polled = self.translate(&mut translator);
            self.deliver();
            match polled {
                Poll::Record(_) => {}
                Poll::Idle if spin => std::hint::spin_loop(),
                Poll::Idle => std::thread::sleep(IDLE_SLEEP),
                Poll::Overrun { lost } => log::warn!("the bridge was overrun and lost {lost} records"),
                Poll::Stalled { silent_for } => log::warn!("the engine has been silent for {silent_for:.0?}"),
                Poll::Ended(how) => end = Some(how),
            }
        }
        // The next engine's books will go to everyone.
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.next_book = None);
        Ok(end)
    }

    /// One turn without an engine. Says whether some client has yet to take what is queued for it.
    pub fn flush(&mut self) -> bool {
        std::thread::sleep(IDLE_SLEEP);
        self.deliver();
        self.subscribers.iter().any(|subscriber| subscriber.peer.backlog_bytes() > 0)
    }

    /// Disconnects each client as soon as it has taken all that is queued for it.
    pub fn close(mut self) {
        while self.flush() {
            self.subscribers.retain(|subscriber| subscriber.peer.backlog_bytes() > 0);
        }
    }

    /// Takes a turn's worth of records, and returns what the last poll found.
    fn translate(&mut self, translator: &mut Translator) -> Poll {
        let mut polled = Poll::Idle;
        for _ in 0..RECORDS_PER_TURN {
            polled = translator.poll(&mut self.batch);
            if !matches!(polled, Poll::Record(_)) {
                break;
            }
        }
        polled
    }

    fn accept(&mut self, feed: &Client) {
        // Bounded, so that a storm of connections starves no client.
        for _ in 0..self.config.max_clients {
            let socket = match self.listener.accept().and_then(|(socket, _)| prepare(socket)) {
                Ok(socket) => socket,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => return self.refuse(&error.to_string()),
            };
            if self.subscribers.len() == self.config.max_clients {
                self.retain_peers(|peer| {
                    if peer.is_closed() { Err(DisconnectReason::ClosedByPeer) } else { Ok(()) }
                });
            }
            if self.subscribers.len() == self.config.max_clients {
                self.refuse("every place is taken; stop a client, or raise publisher.max_clients");
                continue;
            }
            (self.accepted, self.is_refusing) = (self.accepted + 1, false);
            log::info!("client {} connected", self.accepted);
            let (mut peer, mut first_batch) = (Peer::new(socket), Batch::default());
            if is_running(feed) {
                first_batch.heartbeat();
            }
            peer.enqueue(first_batch.bytes());
            self.subscribers.push(Subscriber {
                number: self.accepted,
                peer,
                next_book: Some(InstrumentId(0)),
            });
        }
    }

    fn refuse(&mut self, why: &str) {
        if !std::mem::replace(&mut self.is_refusing, true) {
            log::warn!("turning clients away: {why}");
        }
    }

    /// A few books a turn for each new client, as fast as it reads, so that the others never wait for them all.
    fn send_initial_books(&mut self, translator: &Translator) {
        for subscriber in &mut self.subscribers {
            while let Some(from) = subscriber.next_book
                && subscriber.peer.backlog_bytes() < MAX_MESSAGE_BYTES
            {
                subscriber.next_book = translator.next_initial_state(from, &mut self.batch);
                subscriber.peer.enqueue(self.batch.bytes());
                self.batch.clear();
            }
        }
    }

    fn on_heartbeat_timer(&mut self, translator: &mut Translator) -> anyhow::Result<()> {
        if is_running(&translator.feed) {
            self.batch.heartbeat();
            translator.restore_books(&mut self.batch);
        }
        if !self.endpoint.is_intact() {
            log::warn!("{} was removed; making it again", self.config.uds_path.display());
            self.listener = self.endpoint.listen()?;
        }
        Ok(())
    }

    fn deliver(&mut self) {
        for Subscriber { peer, next_book, .. } in &mut self.subscribers {
            match *next_book {
                None => peer.enqueue(self.batch.bytes()),
                Some(id) => self.batch.without_books_from(id).for_each(|messages| peer.enqueue(messages)),
            }
        }
        self.batch.clear();
        let (now, timeout) = (Instant::now(), self.config.write_timeout);
        self.retain_peers(|peer| peer.flush(now, timeout));
    }

    fn retain_peers(&mut self, mut check: impl FnMut(&mut Peer<UnixStream>) -> Result<(), DisconnectReason>) {
        self.subscribers.retain_mut(|Subscriber { number, peer, .. }| {
            let outcome = check(peer).inspect_err(|reason| match reason {
                DisconnectReason::ClosedByPeer => log::info!("client {number} disconnected"),
                _ => log::warn!("dropped client {number}: {reason}"),
            });
            outcome.is_ok()
        });
    }
}

fn prepare(socket: UnixStream) -> std::io::Result<UnixStream> {
    socket.set_nonblocking(true)?;
    SockRef::from(&socket).set_send_buffer_size(SEND_BUFFER_BYTES)?;
    Ok(socket)
}

/// A heartbeat tells clients that the engine is running, and not only the bridge.
fn is_running(feed: &Client) -> bool {
    feed.heartbeat_age() < HEARTBEAT_INTERVAL && feed.ended().is_none()
}
