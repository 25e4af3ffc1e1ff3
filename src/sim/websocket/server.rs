//! The simulator's thread: it moves bytes between sockets and the venue, about once a millisecond.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::time::{Duration, Instant, SystemTime};

use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token, Waker};
use rustls::ServerConfig;

use super::Options;
use super::dialect::Dialect;
use super::rate_limits::Arrival;
use super::venue::{Peer, Venue};
use crate::sim::tls::TlsSocket;

const TICK: Duration = Duration::from_millis(1);
const MAX_PEERS: usize = 512;
/// The listener and the waker only end a wait: both are looked at on every turn.
const WAKE: Token = Token(usize::MAX);

/// Something that the handle wants done on the simulator's thread.
pub(super) type Job<D> = Box<dyn FnOnce(&mut Venue<D>) + Send>;

pub(super) struct Server {
    poll: Poll,
    listener: TcpListener,
    tls: Arc<ServerConfig>,
    sockets: BTreeMap<usize, TlsSocket>,
    next_key: usize,
}

impl Server {
    pub fn new(mut listener: TcpListener, tls: ServerConfig) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        poll.registry().register(&mut listener, WAKE, Interest::READABLE)?;
        let waker = Waker::new(poll.registry(), WAKE)?;
        Ok((Self { poll, listener, tls: Arc::new(tls), sockets: BTreeMap::new(), next_key: 0 }, waker))
    }

    /// Serves until the sender of `jobs` is dropped.
    pub fn run<D: Dialect>(mut self, options: &Options, jobs: &Receiver<Job<D>>) {
        // Wall time that never steps.
        let (epoch, started) = (SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), Instant::now());
        let clock = || epoch + started.elapsed();
        let mut venue = Venue::new(options, clock());
        let mut events = Events::with_capacity(MAX_PEERS + 2);
        let mut previous_wait = clock();
        loop {
            // Whatever had come before the previous wait began was read on the previous turn.
            let earliest = std::mem::replace(&mut previous_wait, clock());
            if let Err(error) = self.poll.poll(&mut events, Some(TICK)) {
                assert_eq!(error.kind(), ErrorKind::Interrupted, "the simulator cannot poll: {error}");
            }
            for event in &events {
                self.sockets.entry(event.token().0).and_modify(|socket| socket.readable = true);
            }
            self.accept(&mut venue);
            self.transfer(&mut venue, |socket, peer| socket.receive(&mut peer.pipe));
            venue.turn(Arrival { earliest, now: clock() });
            self.transfer(&mut venue, |socket, peer| {
                let last = peer.is_ending();
                socket.send(&mut peer.pipe, last)
            });
            match jobs.try_recv() {
                Ok(job) => job(&mut venue),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
        }
    }

    fn accept<D: Dialect>(&mut self, venue: &mut Venue<D>) {
        while self.sockets.len() < MAX_PEERS
            && let Ok((mut tcp, _)) = self.listener.accept()
        {
            let key = self.next_key;
            self.next_key += 1;
            let registered = self.poll.registry().register(&mut tcp, Token(key), Interest::READABLE);
            if let Ok(socket) = registered.and_then(|()| TlsSocket::new(tcp, self.tls.clone())) {
                self.sockets.insert(key, socket);
                venue.connect(key);
            }
        }
    }

    /// Does `io` for each connection, and forgets those that either side has ended.
    fn transfer<D>(
        &mut self,
        venue: &mut Venue<D>,
        io: impl Fn(&mut TlsSocket, &mut Peer<D>) -> io::Result<()>,
    ) {
        self.sockets.retain(|key, socket| {
            let open = venue.peers.get_mut(key).is_some_and(|peer| io(socket, peer).is_ok());
            if !open {
                venue.peers.remove(key);
            }
            open
        });
    }
}
