//! The writer's end of the control socket. It never blocks on a reader, and trusts nothing that one sends.

use std::collections::HashMap;
use std::io::{self, ErrorKind, IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use mio::net::{UnixListener, UnixStream};
use mio::{Events, Interest, Poll, Token};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};

use super::Endpoint;
use super::message::{BookRequest, MESSAGE_BYTES, Reply, Request};
use crate::market::counters::{CounterSet, counter_set};
use crate::shm::{CounterBlock, CounterTable};

const LISTENER: Token = Token(0);
/// Connections that have yet to say `Attach`. One more evicts the oldest, so silent ones lock nobody out.
const MAX_UNATTACHED: usize = 64;
const ACCEPTS_PER_TURN: usize = 32;
const MESSAGES_PER_TURN: usize = 64;
const PATH_CHECK_INTERVAL: Duration = Duration::from_secs(1);

counter_set! {
    struct ReaderCounters("readers_") {
        /// Readers attached now.
        attached: gauge,
        /// Readers that have attached.
        accepted: total,
        /// Readers turned away because the limit was reached.
        refused: total,
        /// Connections dropped for breaking the control protocol.
        dropped: total,
        /// Requests for book snapshots.
        book_requests: total,
    }
}

/// Attaches readers to one segment.
#[derive(Debug)]
pub struct Server {
    endpoint: Endpoint,
    listener: UnixListener,
    segment: OwnedFd,
    max_readers: u64,
    poll: Poll,
    events: Events,
    peers: HashMap<Token, Peer>,
    /// Sources with more to read than one turn allowed. Readiness is edge-triggered and will not repeat.
    unfinished: Vec<Token>,
    last_token: Token,
    path_checked: Instant,
    counters: ReaderCounters,
    shared_counters: CounterBlock,
}

#[derive(Debug)]
struct Peer {
    stream: UnixStream,
    message: [u8; MESSAGE_BYTES],
    filled: usize,
    attached: bool,
    position: Option<u64>,
}

enum ServeOutcome {
    Drained,
    Unfinished,
    Closed,
}

impl Server {
    /// Starts listening. The segment must be complete by now.
    pub fn start(
        mut endpoint: Endpoint,
        segment: OwnedFd,
        max_readers: usize,
        counters: &CounterTable,
    ) -> anyhow::Result<Self> {
        let poll = Poll::new()?;
        Ok(Self {
            shared_counters: counters.add(ReaderCounters::SPECS, &[])?,
            listener: listen(&mut endpoint, &poll)?,
            endpoint,
            segment,
            max_readers: max_readers as u64,
            poll,
            events: Events::with_capacity(128),
            peers: HashMap::new(),
            unfinished: Vec::new(),
            last_token: LISTENER,
            path_checked: Instant::now(),
            counters: ReaderCounters::default(),
        })
    }

    /// Serves what is ready, waiting up to `timeout` for something to be. The work is bounded.
    pub fn turn(&mut self, timeout: Duration, mut on_books: impl FnMut(BookRequest)) -> io::Result<()> {
        let timeout = if self.unfinished.is_empty() { timeout } else { Duration::ZERO };
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        let mut ready = std::mem::take(&mut self.unfinished);
        ready.extend(self.events.iter().map(|event| event.token()));
        ready.sort_unstable();
        ready.dedup();
        for token in ready {
            let outcome = if token == LISTENER { self.accept() } else { self.serve(token, &mut on_books) };
            match outcome {
                ServeOutcome::Drained => {}
                ServeOutcome::Unfinished => self.unfinished.push(token),
                ServeOutcome::Closed => self.remove(token),
            }
        }
        self.check_socket_path();
        self.shared_counters.store(self.counters.values());
        Ok(())
    }

    /// How far each reader has read, for a writer that waits. `None` is one that has not said yet.
    pub fn positions(&self) -> impl Iterator<Item = Option<u64>> {
        let readers = self.peers.values().filter(|peer| peer.attached);
        readers.map(|peer| peer.position).filter(|&position| position != Some(u64::MAX))
    }

    fn accept(&mut self) -> ServeOutcome {
        for _ in 0..ACCEPTS_PER_TURN {
            // After any error but WouldBlock (out of descriptors, say), `check_socket_path` tries again.
            let Ok((mut stream, _)) = self.listener.accept() else { return ServeOutcome::Drained };
            let unattached = || self.peers.iter().filter(|(_, peer)| !peer.attached).map(|(&token, _)| token);
            if let Some(oldest) = unattached().min().filter(|_| unattached().count() >= MAX_UNATTACHED) {
                self.counters.dropped += 1;
                self.remove(oldest);
            }
            self.last_token.0 += 1;
            if self.poll.registry().register(&mut stream, self.last_token, Interest::READABLE).is_ok() {
                let peer = Peer { stream, message: [0; _], filled: 0, attached: false, position: None };
                self.peers.insert(self.last_token, peer);
            }
        }
        ServeOutcome::Unfinished
    }

    fn serve(&mut self, token: Token, on_books: &mut impl FnMut(BookRequest)) -> ServeOutcome {
        let Some(peer) = self.peers.get_mut(&token) else { return ServeOutcome::Drained };
        for _ in 0..MESSAGES_PER_TURN {
            match peer.stream.read(&mut peer.message[peer.filled..]) {
                Ok(length @ 1..) => peer.filled = (peer.filled + length) % MESSAGE_BYTES,
                Err(error) if error.kind() == ErrorKind::WouldBlock => return ServeOutcome::Drained,
                Ok(0) | Err(_) => return ServeOutcome::Closed,
            }
            if peer.filled != 0 {
                continue;
            }
            match (peer.attached, Request::decode(&peer.message)) {
                (false, Some(Request::Attach)) if self.counters.attached >= self.max_readers => {
                    self.counters.refused += 1;
                    reply(&peer.stream, Reply::Full(self.max_readers), None);
                    return ServeOutcome::Closed;
                }
                (false, Some(Request::Attach)) => {
                    if !reply(&peer.stream, Reply::Attached, Some(&self.segment)) {
                        return ServeOutcome::Closed;
                    }
                    peer.attached = true;
                    self.counters.attached += 1;
                    self.counters.accepted += 1;
                    log::debug!("a reader attached; there are {} now", self.counters.attached);
                }
                (true, Some(Request::Books(request))) => {
                    self.counters.book_requests += 1;
                    on_books(request);
                }
                (true, Some(Request::Position(seq))) => peer.position = Some(seq),
                _ => {
                    self.counters.dropped += 1;
                    return ServeOutcome::Closed;
                }
            }
        }
        ServeOutcome::Unfinished
    }

    fn remove(&mut self, token: Token) {
        if self.peers.remove(&token).is_some_and(|peer| peer.attached) {
            self.counters.attached -= 1;
            log::debug!("a reader detached; there are {} now", self.counters.attached);
        }
    }

    fn check_socket_path(&mut self) {
        if self.path_checked.elapsed() < PATH_CHECK_INTERVAL {
            return;
        }
        self.path_checked = Instant::now();
        self.unfinished.push(LISTENER);
        if self.endpoint.is_intact() {
            return;
        }
        match listen(&mut self.endpoint, &self.poll) {
            Ok(listener) => {
                self.listener = listener;
                log::warn!(
                    "the control socket {} was removed; made it again",
                    self.endpoint.path().display()
                );
            }
            Err(error) => {
                log::error!("the control socket was removed, so no new reader can attach: {error:#}")
            }
        }
    }
}

fn listen(endpoint: &mut Endpoint, poll: &Poll) -> anyhow::Result<UnixListener> {
    let mut listener = UnixListener::from_std(endpoint.listen()?);
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    Ok(listener)
}

/// The only message that we ever send on a connection, so there is room for it.
fn reply(stream: &UnixStream, reply: Reply, segment: Option<&OwnedFd>) -> bool {
    let descriptors = segment.map(AsFd::as_fd);
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut ancillary = SendAncillaryBuffer::new(&mut space);
    if descriptors.is_some() {
        ancillary.push(SendAncillaryMessage::ScmRights(descriptors.as_slice()));
    }
    rustix::net::sendmsg(stream, &[IoSlice::new(&reply.encode())], &mut ancillary, SendFlags::NOSIGNAL)
        .is_ok()
}
