//! One client's queue. It never waits, so a slow client holds up nobody.

use std::io::{ErrorKind, Write};
use std::time::{Duration, Instant};

use super::wire::whole_messages_bytes;

/// About half a million quotes. It bounds what a client that reads, but too slowly, can cost.
const MAX_BACKLOG_BYTES: usize = 32 << 20;

/// Why a client is no longer served.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DisconnectReason {
    #[error("it disconnected")]
    ClosedByPeer,
    #[error("it read nothing for {0:?}; make it read sooner, or raise publisher.write_timeout")]
    WriteTimeout(Duration),
    #[error("it fell {} MiB behind; make it read faster, or subscribe to less", MAX_BACKLOG_BYTES >> 20)]
    SlowConsumer,
}

/// A non-blocking socket, and the messages that it has yet to take.
#[derive(Debug)]
pub struct Peer<S> {
    socket: S,
    queue: Vec<u8>,
    sent_bytes: usize,
    /// The end of the messages being written.
    write_end: usize,
    blocked_since: Option<Instant>,
}

impl<S: Write> Peer<S> {
    pub fn new(socket: S) -> Self {
        Self { socket, queue: Vec::new(), sent_bytes: 0, write_end: 0, blocked_since: None }
    }

    /// Takes whole messages.
    pub fn enqueue(&mut self, messages: &[u8]) {
        self.queue.extend_from_slice(messages);
    }

    pub fn backlog_bytes(&self) -> usize {
        self.queue.len() - self.sent_bytes
    }

    /// Whether the other end has closed. An empty write finds that out, and sends nothing.
    pub fn is_closed(&mut self) -> bool {
        self.socket.write(&[]).is_err_and(|error| error.kind() == ErrorKind::BrokenPipe)
    }

    /// Writes what the socket will take.
    ///
    /// Each write is whole messages and fits one kernel buffer, which a Unix socket takes entirely or not at
    /// all. So whenever a client is dropped, its stream ends between two messages.
    pub fn flush(&mut self, now: Instant, write_timeout: Duration) -> Result<(), DisconnectReason> {
        while self.backlog_bytes() > 0 {
            if self.sent_bytes == self.write_end {
                self.write_end += whole_messages_bytes(&self.queue[self.sent_bytes..]);
            }
            match self.socket.write(&self.queue[self.sent_bytes..self.write_end]) {
                Ok(bytes @ 1..) => (self.sent_bytes, self.blocked_since) = (self.sent_bytes + bytes, None),
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
                    if now - *self.blocked_since.get_or_insert(now) >= write_timeout {
                        return Err(DisconnectReason::WriteTimeout(write_timeout));
                    }
                    break;
                }
                _ => return Err(DisconnectReason::ClosedByPeer),
            }
        }
        if self.sent_bytes >= self.backlog_bytes() {
            self.queue.drain(..self.sent_bytes);
            (self.sent_bytes, self.write_end) = (0, self.write_end - self.sent_bytes);
        }
        if self.backlog_bytes() > MAX_BACKLOG_BYTES { Err(DisconnectReason::SlowConsumer) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_millis(100);

    #[derive(Default)]
    struct Pipe {
        room: usize,
        taken: Vec<u8>,
    }

    impl Write for Pipe {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            let count = bytes.len().min(self.room);
            self.room -= count;
            self.taken.extend(&bytes[..count]);
            if count == 0 { Err(ErrorKind::WouldBlock.into()) } else { Ok(count) }
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }

    fn messages(count: usize) -> Vec<u8> {
        Vec::from_iter((0..count).flat_map(|index| [[1, 253, 0].as_slice(), &[index as u8; 253]].concat()))
    }

    #[test]
    fn the_timeout_counts_from_the_last_progress() {
        let (mut peer, start) = (Peer::new(Pipe::default()), Instant::now());
        peer.enqueue(&messages(4));
        assert_eq!(peer.flush(start, TIMEOUT), Ok(()));
        peer.socket.room = 256;
        assert_eq!(peer.flush(start + 5 * TIMEOUT, TIMEOUT), Ok(()));
        assert_eq!(peer.flush(start + 6 * TIMEOUT - Duration::from_nanos(1), TIMEOUT), Ok(()));
        assert_eq!(peer.flush(start + 6 * TIMEOUT, TIMEOUT), Err(DisconnectReason::WriteTimeout(TIMEOUT)));
    }

    #[test]
    fn a_socket_that_takes_odd_amounts_still_gets_every_byte_once() {
        let (mut peer, now, all) = (Peer::new(Pipe::default()), Instant::now(), messages(1000));
        for piece in all.chunks(256 * 100) {
            peer.enqueue(piece);
            peer.socket.room = 17_001;
            peer.flush(now, TIMEOUT).unwrap();
        }
        peer.socket.room = usize::MAX;
        peer.flush(now, TIMEOUT).unwrap();
        assert_eq!((peer.socket.taken, peer.queue.len()), (all, 0));
    }

    #[test]
    fn a_trickle_of_reads_does_not_buy_unbounded_memory() {
        let (mut peer, now, mebibyte) = (Peer::new(Pipe::default()), Instant::now(), messages(4096));
        let reason = (0..40).find_map(|_| {
            peer.enqueue(&mebibyte);
            peer.socket.room = 256;
            peer.flush(now, TIMEOUT).err()
        });
        assert_eq!(reason, Some(DisconnectReason::SlowConsumer));
    }
}
