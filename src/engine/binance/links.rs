//! The open connections, by seat: the protocol's [`Wire`].

use std::collections::VecDeque;

use rtrb::Producer;

use super::errands::{Errand, say_goodbye};
use crate::net::{Handler, Pending, Stream, StreamError};
use crate::venue::binance::rest::SnapshotRequest;
use crate::venue::binance::{Outgoing, Seat, Wire};

pub(super) struct Links {
    links: Box<[Link]>,
    /// Seats whose sockets may hold more. Events are edge-triggered, so none will say so again.
    unfinished: VecDeque<Seat>,
    errands: Producer<Errand>,
}

#[derive(Default)]
struct Link {
    stream: Option<Box<Stream>>,
    is_unfinished: bool,
    /// What broke the seat's latest connection.
    error: Option<StreamError>,
}

impl Links {
    pub fn new(seats: usize, errands: Producer<Errand>) -> Self {
        let links = (0..seats).map(|_| Link::default()).collect();
        Self { links, unfinished: VecDeque::with_capacity(seats), errands }
    }

    /// Seats a new connection. Its first events have come and gone, so it is read without one.
    pub fn open(&mut self, seat: Seat, stream: Box<Stream>) {
        let link = &mut self.links[seat.0];
        (link.stream, link.error) = (Some(stream), None);
        self.read_again(seat);
    }

    /// Does one bounded read, and says whether the connection is still sound.
    #[inline(always)]
    pub fn read(&mut self, seat: Seat, handler: &mut impl Handler) -> bool {
        let link = &mut self.links[seat.0];
        let Some(stream) = &mut link.stream else { return true };
        match stream.receive(handler) {
            Ok(Pending::Maybe) => self.read_again(seat),
            // A failed send counts only now, since the last unread message may say why it failed.
            Ok(Pending::No) => return link.error.is_none(),
            Err(error) => {
                link.error = Some(error);
                return false;
            }
        }
        true
    }

    /// The seat whose turn it is to be read again.
    #[inline(always)]
    pub fn next_unfinished(&mut self) -> Option<Seat> {
        let seat = self.unfinished.pop_front()?;
        self.links[seat.0].is_unfinished = false;
        Some(seat)
    }

    pub fn error(&self, seat: Seat) -> Option<StreamError> {
        self.links[seat.0].error
    }

    pub fn close_all(&mut self) {
        self.links.iter_mut().filter_map(|link| link.stream.as_deref_mut()).for_each(say_goodbye);
    }

    pub fn delegate(&mut self, errand: Errand) {
        assert!(self.errands.push(errand).is_ok(), "the queue has room for every errand that can be due");
    }

    #[inline(always)]
    fn read_again(&mut self, seat: Seat) {
        if !std::mem::replace(&mut self.links[seat.0].is_unfinished, true) {
            self.unfinished.push_back(seat);
        }
    }
}

impl Wire for Links {
    fn dial(&mut self, seat: Seat) {
        self.delegate(Errand::Dial(seat));
    }

    fn send(&mut self, seat: Seat, message: Outgoing<'_>) {
        let link = &mut self.links[seat.0];
        let Some(stream) = &mut link.stream else { return };
        let sent = match message {
            Outgoing::Text(text) => stream.send_text(text),
            Outgoing::Ping => stream.send_ping(&[]),
            Outgoing::Pong(payload) => stream.send_pong(payload),
        };
        if let Err(error) = sent {
            link.error = Some(error);
            self.read_again(seat);
        }
    }

    /// Until the socket is freed its events still come, and cost an empty look at the seat.
    fn close(&mut self, seat: Seat) {
        if let Some(stream) = self.links[seat.0].stream.take() {
            self.delegate(Errand::Close(stream));
        }
    }

    fn fetch(&mut self, request: SnapshotRequest) {
        self.delegate(Errand::Fetch(request));
    }
}
