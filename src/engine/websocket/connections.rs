//! The open connections, by slot: the protocol's [`Transport`].

use std::os::fd::AsFd;

use rtrb::Producer;

use super::io_threads::{IoRequest, send_close_frame};
use crate::config::EngineConfig;
use crate::engine::{ReadSchedule, Urgency};
use crate::feed::{ConnectionSlot, Outgoing, SnapshotRequest, Transport};
use crate::net::{Handler, Pending, Stream, StreamError};

pub(super) struct Connections {
    slots: Box<[SlotState]>,
    pub schedule: ReadSchedule,
    requests: Producer<IoRequest>,
}

/// What came of a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Read {
    Nothing,
    Data,
    Broken,
}

#[derive(Default)]
struct SlotState {
    stream: Option<Box<Stream>>,
    /// What broke the slot's latest connection.
    error: Option<StreamError>,
}

impl Connections {
    pub fn new(engine: &EngineConfig, slot_count: usize, requests: Producer<IoRequest>) -> Self {
        let slots = (0..slot_count).map(|_| SlotState::default()).collect();
        Self { slots, schedule: ReadSchedule::new(engine, slot_count), requests }
    }

    /// Takes a new connection.
    pub fn open(&mut self, slot: ConnectionSlot, stream: Box<Stream>) {
        let state = &mut self.slots[slot.0];
        (state.stream, state.error) = (Some(stream), None);
        self.schedule.open(slot.0, Urgency::Urgent);
    }

    /// Does one bounded read.
    #[inline(always)]
    pub fn read(&mut self, slot: ConnectionSlot, handler: &mut impl Handler) -> Read {
        let state = &mut self.slots[slot.0];
        let Some(stream) = &mut state.stream else { return Read::Nothing };
        match stream.receive(handler) {
            Ok(Pending::Maybe) => {
                self.schedule.read_again(slot.0);
                Read::Data
            }
            // A failed send counts only now, since the last unread message may say why it failed.
            Ok(Pending::No) if state.error.is_some() => Read::Broken,
            Ok(Pending::No) => Read::Nothing,
            Err(error) => {
                state.error = Some(error);
                Read::Broken
            }
        }
    }

    /// See [`ReadSchedule::assign_queues`].
    pub fn assign_queues(&mut self) {
        self.schedule.assign_queues(|slot| self.slots[slot].stream.as_deref().map(Stream::as_fd));
    }

    pub fn error(&self, slot: ConnectionSlot) -> Option<StreamError> {
        self.slots[slot.0].error
    }

    pub fn close_all(&mut self) {
        self.slots.iter_mut().filter_map(|state| state.stream.as_deref_mut()).for_each(send_close_frame);
    }

    fn submit(&mut self, request: IoRequest) {
        assert!(self.requests.push(request).is_ok(), "the queue has room for every request that can be due");
    }
}

impl Transport for Connections {
    fn connect(&mut self, slot: ConnectionSlot) {
        self.submit(IoRequest::Connect(slot));
    }

    fn send(&mut self, slot: ConnectionSlot, message: Outgoing<'_>) {
        let state = &mut self.slots[slot.0];
        let Some(stream) = &mut state.stream else { return };
        let sent = match message {
            Outgoing::Text(text) => stream.send_text(text),
            Outgoing::Ping => stream.send_ping(&[]),
            Outgoing::Pong(payload) => stream.send_pong(payload),
        };
        if let Err(error) = sent {
            state.error = Some(error);
            self.schedule.read_again(slot.0);
        }
    }

    /// Until the socket is freed its events still come, and cost an empty look at the slot.
    fn close(&mut self, slot: ConnectionSlot) {
        if let Some(stream) = self.slots[slot.0].stream.take() {
            self.schedule.close(slot.0);
            self.submit(IoRequest::Close(stream));
        }
    }

    fn fetch(&mut self, request: SnapshotRequest) {
        self.submit(IoRequest::Fetch(request));
    }

    fn fetch_catalog(&mut self) {
        self.submit(IoRequest::FetchCatalog);
    }
}
