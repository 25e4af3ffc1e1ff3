//! One WebSocket connection: the client's messages, pings, and market data out of the message log.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::time::Duration;

use tungstenite::protocol::frame::FrameHeader;
use tungstenite::protocol::frame::coding::{CloseCode, Control, Data, OpCode};
use tungstenite::protocol::{Role, WebSocketConfig, WebSocketContext};
use tungstenite::{Error, Message};

use super::dialect::Dialect;
use super::message_log::{MessageLog, Topic, Withheld};
use super::rate_limits::{Arrival, SlidingWindow};
use super::subscriptions::Subscriptions;
use super::{ConnectionStats, Limits, Stats, Violation};
use crate::sim::tls::Pipe;

/// Market data waits in the message log while this much waits for the socket.
const OUTBOUND_BYTES: usize = 256 << 10;

/// Faults that reach every connection.
#[derive(Default)]
pub(super) struct StreamFaults {
    pub fragment: bool,
    pub ignore_subscriptions: u32,
    pub lag_new: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Silence {
    None,
    Data,
    Link,
}

pub(super) struct Session<D> {
    pub lag: Duration,
    pub silence: Silence,
    /// Subscribed to or not, these carry nothing.
    pub stalled: Vec<Topic>,
    /// The next log entry to consider.
    pub position: u64,
    /// It will send nothing more.
    pub closed: bool,
    counts: ConnectionStats,
    dialect: D,
    subscriptions: Subscriptions,
    limits: Limits,
    protocol: WebSocketContext,
    client_messages: SlidingWindow,
    next_ping: Duration,
    /// When each unanswered ping went out. Its payload is its number.
    pings: VecDeque<(u64, Duration)>,
    close_at: Duration,
}

impl<D: Dialect> Session<D> {
    pub fn new(
        id: u64,
        (dialect, subscriptions): (D, Subscriptions),
        limits: Limits,
        position: u64,
        now: Duration,
    ) -> Self {
        let most = Some(1 << 20);
        let config =
            WebSocketConfig::default().read_buffer_size(4096).max_message_size(most).max_frame_size(most);
        Self {
            lag: Duration::ZERO,
            silence: Silence::None,
            stalled: Vec::new(),
            position,
            closed: false,
            counts: ConnectionStats { id, ..ConnectionStats::default() },
            dialect,
            subscriptions,
            limits,
            protocol: WebSocketContext::new(Role::Server, Some(config)),
            client_messages: SlidingWindow::default(),
            next_ping: now.saturating_add(limits.ping_interval),
            pings: VecDeque::new(),
            close_at: now.saturating_add(limits.connection_life),
        }
    }

    pub fn id(&self) -> u64 {
        self.counts.id
    }

    pub fn stats(&self, log: &MessageLog) -> ConnectionStats {
        let (streams, behind) = (self.subscriptions.names().len(), log.end() - self.position);
        ConnectionStats { streams, behind, ..self.counts }
    }

    pub fn turn(
        &mut self,
        pipe: &mut Pipe,
        arrival: Arrival,
        log: &MessageLog,
        faults: &mut StreamFaults,
        stats: &mut Stats,
    ) {
        if self.silence != Silence::None {
            self.position = log.end();
        }
        if self.silence == Silence::Link {
            return pipe.inbound.clear();
        }
        if !pipe.inbound.is_empty() {
            self.read(pipe, arrival, faults, stats);
        }
        if self.closed {
            return;
        }
        let now = arrival.now;
        stats.messages += self.deliver(&mut pipe.outbound, log, faults.fragment, now);
        self.ping_if_due(&mut pipe.outbound, now);
        if self.pings.front().is_some_and(|(_, sent)| now - *sent > self.limits.pong_timeout) {
            stats.record(Violation::PongMissed);
            self.close(pipe, CloseCode::Policy, "Pong timeout");
        } else if now >= self.close_at {
            self.close(pipe, CloseCode::Away, "");
        }
    }

    pub fn announce_shutdown(&mut self, pipe: &mut Pipe, grace: Duration, now: Duration) {
        self.send(pipe, OpCode::Data(Data::Text), self.dialect.shutdown_warning(now).as_bytes());
        self.close_at = self.close_at.min(now.saturating_add(grace));
    }

    pub fn close(&mut self, pipe: &mut Pipe, code: CloseCode, reason: &str) {
        let payload = [&u16::from(code).to_be_bytes(), reason.as_bytes()].concat();
        self.send(pipe, OpCode::Control(Control::Close), &payload);
        self.closed = true;
    }

    fn send(&self, pipe: &mut Pipe, opcode: OpCode, payload: &[u8]) {
        if self.silence != Silence::Link {
            write_frame(&mut pipe.outbound, opcode, true, payload);
        }
    }

    /// tungstenite checks the client's framing, and answers its pings and its close.
    fn read(&mut self, pipe: &mut Pipe, arrival: Arrival, faults: &mut StreamFaults, stats: &mut Stats) {
        let limit = self.limits.messages_per_second;
        while !self.closed {
            match self.protocol.read(pipe) {
                Err(Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) => {
                    stats.record(Violation::BadRequest(error.to_string()));
                    self.close(pipe, CloseCode::Protocol, "");
                }
                Ok(Message::Close(_)) => {
                    // Sends the echo, and then reports the connection closed.
                    let _ = self.protocol.flush(pipe);
                    self.closed = true;
                }
                Ok(_) if !self.client_messages.admit(arrival, limit, Duration::from_secs(1)) => {
                    stats.record(Violation::MessageRate);
                    self.close(pipe, CloseCode::Policy, "Too many requests");
                }
                Ok(Message::Text(text)) => self.on_request(pipe, &text, faults, stats),
                Ok(Message::Pong(payload)) => self.on_pong(&payload),
                Ok(Message::Binary(_)) => stats.record(Violation::BadRequest("a binary message".to_owned())),
                Ok(_) => {}
            }
        }
    }

    fn on_request(&mut self, pipe: &mut Pipe, text: &str, faults: &mut StreamFaults, stats: &mut Stats) {
        if text.len() > self.limits.request_bytes {
            return stats.record(Violation::RequestLength(text.len()));
        }
        if faults.ignore_subscriptions > 0 && D::is_subscription(text) {
            faults.ignore_subscriptions -= 1;
            return;
        }
        let (reply, violation) = self.dialect.answer(text, &mut self.subscriptions);
        self.send(pipe, OpCode::Data(Data::Text), reply.as_bytes());
        violation.into_iter().for_each(|violation| stats.record(violation));
    }

    /// An echo answers its ping and all before it. Any other pong is tolerated, and answers nothing.
    fn on_pong(&mut self, payload: &[u8]) {
        if let Some(index) = self.pings.iter().position(|(number, _)| number.to_be_bytes() == payload) {
            self.pings.drain(..=index);
            self.counts.pongs += 1;
        }
    }

    fn ping_if_due(&mut self, out: &mut Vec<u8>, now: Duration) -> bool {
        let due = now >= self.next_ping;
        if due {
            self.counts.pings += 1;
            self.pings.push_back((self.counts.pings, now));
            self.next_ping = now + self.limits.ping_interval;
            write_frame(out, OpCode::Control(Control::Ping), true, &self.counts.pings.to_be_bytes());
        }
        due
    }

    /// Returns the number of messages sent.
    fn deliver(&mut self, out: &mut Vec<u8>, log: &MessageLog, fragment: bool, now: Duration) -> u64 {
        let before = self.counts.messages;
        while out.len() < OUTBOUND_BYTES
            && let Some(entry) = log.get(self.position)
            && now - entry.time >= self.lag
        {
            self.position += 1;
            let withheld = [Withheld::FromAll, Withheld::From(self.id())].contains(&entry.withheld);
            let is_carried = |topic| self.subscriptions.wants(topic) && !self.stalled.contains(&topic);
            if withheld || !entry.topic.is_none_or(is_carried) {
                continue;
            }
            self.counts.messages += 1;
            if fragment {
                self.write_fragments(out, &entry.payload, now);
            } else {
                write_frame(out, OpCode::Data(D::FRAME), true, &entry.payload);
            }
        }
        self.counts.messages - before
    }

    /// Three fragments, cut at places that move from message to message; any may be empty. A ping between every two
    /// would force the client over its message limit, so unsolicited pongs stand in while none is due.
    fn write_fragments(&mut self, out: &mut Vec<u8>, payload: &[u8], now: Duration) {
        let (first, rest) = payload.split_at(self.counts.messages as usize % (payload.len() + 1));
        let (second, third) = rest.split_at(rest.len() / 2);
        write_frame(out, OpCode::Data(D::FRAME), false, first);
        if !self.ping_if_due(out, now) {
            write_frame(out, OpCode::Control(Control::Pong), true, b"between");
        }
        write_frame(out, OpCode::Data(Data::Continue), false, second);
        write_frame(out, OpCode::Data(Data::Continue), true, third);
    }
}

fn write_frame(out: &mut Vec<u8>, opcode: OpCode, is_final: bool, payload: &[u8]) {
    let header = FrameHeader { is_final, opcode, ..FrameHeader::default() };
    header.format(payload.len() as u64, out).expect("writing to memory succeeds");
    out.extend_from_slice(payload);
}
