//! The open connections, by seat: the protocol's [`Wire`].

use std::os::fd::AsFd;

use rtrb::Producer;

use super::errands::{Errand, say_goodbye};
use crate::config::EngineConfig;
use crate::engine::{ReadSchedule, Urgency};
use crate::net::{Handler, Pending, Stream, StreamError};
use crate::venue::binance::rest::SnapshotRequest;
use crate::venue::binance::{Outgoing, Seat, Wire};

pub(super) struct Links {
    links: Box<[Link]>,
    pub schedule: ReadSchedule,
    errands: Producer<Errand>,
}

/// What came of a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Read {
    Nothing,
    Data,
    Broken,
}

#[derive(Default)]
struct Link {
    stream: Option<Box<Stream>>,
    /// What broke the seat's latest connection.
    error: Option<StreamError>,
}

impl Links {
    pub fn new(engine: &EngineConfig, seats: usize, errands: Producer<Errand>) -> Self {
        let links = (0..seats).map(|_| Link::default()).collect();
        Self { links, schedule: ReadSchedule::new(engine, seats), errands }
    }

    /// Seats a new connection.
    pub fn open(&mut self, seat: Seat, stream: Box<Stream>) {
        let link = &mut self.links[seat.0];
        (link.stream, link.error) = (Some(stream), None);
        self.schedule.open(seat.0, Urgency::Urgent);
    }

    /// Does one bounded read.
    #[inline(always)]
    pub fn read(&mut self, seat: Seat, handler: &mut impl Handler) -> Read {
        let link = &mut self.links[seat.0];
        let Some(stream) = &mut link.stream else { return Read::Nothing };
        match stream.receive(handler) {
            Ok(Pending::Maybe) => {
                self.schedule.read_again(seat.0);
                Read::Data
            }
            // A failed send counts only now, since the last unread message may say why it failed.
            Ok(Pending::No) if link.error.is_some() => Read::Broken,
            Ok(Pending::No) => Read::Nothing,
            Err(error) => {
                link.error = Some(error);
                Read::Broken
            }
        }
    }

    /// See [`ReadSchedule::assign_queues`].
    pub fn assign_queues(&mut self) {
        self.schedule.assign_queues(|seat| self.links[seat].stream.as_deref().map(Stream::as_fd));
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
            self.schedule.read_again(seat.0);
        }
    }

    /// Until the socket is freed its events still come, and cost an empty look at the seat.
    fn close(&mut self, seat: Seat) {
        if let Some(stream) = self.links[seat.0].stream.take() {
            self.schedule.close(seat.0);
            self.delegate(Errand::Close(stream));
        }
    }

    fn fetch(&mut self, request: SnapshotRequest) {
        self.delegate(Errand::Fetch(request));
    }
}
