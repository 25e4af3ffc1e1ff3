//! Connections, logons, sequence numbers and replay.

use std::collections::{BTreeMap, VecDeque};

use fastrand::Rng;

use super::reports::{self, Report};
use crate::orders::codec::{self, Bool, FrameFlags, FrameHeader, Message};
use crate::orders::frame;
use crate::sim::starbase::options::GatewayOptions;
use crate::sim::starbase::time::SECOND_NS;

/// The secret of every key. Any client id will do.
pub const SECRET: &str = "simulated";

const MAX_KEYS: usize = 8;
const OLDEST_VERSION: u16 = 12;
/// A client that falls this far behind is disconnected.
const MAX_UNSENT_BYTES: usize = 64 << 20;

/// One TCP connection to the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(u64);

/// An index into the sessions.
pub(super) type SessionId = usize;

pub(super) struct Sessions {
    /// Sessions that have disconnected, and await cancel-on-disconnect.
    pub ended: Vec<SessionId>,
    pub violations: Vec<String>,
    /// For each request. A gap fill counts as one.
    pub max_replay_messages: usize,
    sessions: Vec<Session>,
    connections: BTreeMap<ConnectionId, Connection>,
    opened: u64,
    options: GatewayOptions,
    rng: Rng,
    now_ns: i64,
}

pub(super) enum Inbound {
    /// A message for the order manager.
    Request { session: SessionId, header: FrameHeader, body: Vec<u8> },
    /// A session message, which has been handled already.
    Handled,
}

/// One key's state, which outlasts its connections.
#[derive(Default)]
struct Session {
    client_id: Vec<u8>,
    connection: Option<ConnectionId>,
    version: u16,
    cancel_on_disconnect: bool,
    last_received: i64,
    last_sent: i64,
    /// The latest messages, up to number `last_sent`. Session messages are not replayed, and stand as `None`.
    history: VecDeque<Option<Report>>,
    needs_reset: bool,
    withholds_next: bool,
}

#[derive(Default)]
struct Connection {
    session: Option<SessionId>,
    received: VecDeque<u8>,
    unsent: Vec<u8>,
    is_closed: bool,
    last_received_ns: i64,
    last_sent_ns: i64,
    sent_test_request: bool,
}

impl Sessions {
    pub fn new(options: &GatewayOptions, seed: u64, now_ns: i64) -> Self {
        Self {
            ended: Vec::new(),
            violations: Vec::new(),
            max_replay_messages: usize::MAX,
            sessions: Vec::new(),
            connections: BTreeMap::new(),
            opened: 0,
            options: *options,
            rng: Rng::with_seed(seed),
            now_ns,
        }
    }

    pub fn version(&self, session: SessionId) -> u16 {
        self.sessions[session].version
    }

    pub fn cancels_on_disconnect(&self, session: SessionId) -> bool {
        self.sessions[session].cancel_on_disconnect
    }

    pub fn connect(&mut self) -> ConnectionId {
        self.opened += 1;
        let connection = Connection { last_received_ns: self.now_ns, ..Connection::default() };
        self.connections.insert(ConnectionId(self.opened), connection);
        ConnectionId(self.opened)
    }

    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8]) {
        if let Some(connection) = self.connections.get_mut(&id).filter(|connection| !connection.is_closed) {
            connection.received.extend(bytes);
        }
    }

    pub fn take_output(&mut self, id: ConnectionId) -> Option<Vec<u8>> {
        let connection = self.connections.get_mut(&id)?;
        if connection.is_closed && connection.unsent.is_empty() {
            self.connections.remove(&id);
            return None;
        }
        Some(std::mem::take(&mut connection.unsent))
    }

    /// Takes in the next whole message, if there is one.
    pub fn next_inbound(&mut self, id: ConnectionId) -> Option<Inbound> {
        let connection = self.connections.get_mut(&id).filter(|connection| !connection.is_closed)?;
        let (header, body, length) = match frame::split(connection.received.make_contiguous()) {
            Ok(frame) => frame.map(|frame| (frame.header, frame.body.to_vec(), frame.length))?,
            Err(problem) => return Some(self.log_out_for_violation(id, problem)),
        };
        connection.received.drain(..length);
        (connection.last_received_ns, connection.sent_test_request) = (self.now_ns, false);
        let message = Message::decode_body(header.message_type_id, &body, header.version);
        let Some(session) = connection.session else {
            let Ok(Message::Logon(logon)) = message else {
                return Some(self.log_out_for_violation(id, "the first message is not a logon"));
            };
            self.log_on(id, header.sequence_number, logon);
            return Some(Inbound::Handled);
        };
        if Some(header.sequence_number) != self.sessions[session].last_received.checked_add(1) {
            return Some(self.log_out_for_violation(id, "a sequence number is not the next"));
        }
        self.sessions[session].last_received = header.sequence_number;
        match message {
            Ok(Message::Heartbeat(_)) => {}
            Ok(Message::TestRequest(test)) => self.send(session, reports::heartbeat(test.correlation_id())),
            Ok(Message::Logout(_)) => self.log_out(id, "logout requested"),
            Ok(Message::ResendRequest(range)) => {
                self.replay(id, session, range.from_sequence_number(), range.to_sequence_number());
            }
            _ => return Some(Inbound::Request { session, header, body }),
        }
        Some(Inbound::Handled)
    }

    /// Numbers a message, keeps it, and sends it if the session is connected.
    pub fn send(&mut self, session: SessionId, report: Report) {
        let state = &mut self.sessions[session];
        let is_replayed = !report.is_session_message();
        state.last_sent += 1;
        let (sequence, last_received) = (state.last_sent, state.last_received);
        let is_withheld = is_replayed && std::mem::take(&mut state.withholds_next);
        if let Some(id) = state.connection.filter(|_| !is_withheld) {
            self.transmit(id, &report, (sequence, last_received), false);
        }
        let history = &mut self.sessions[session].history;
        history.push_back(is_replayed.then_some(report));
        if history.len() > self.options.resend_messages {
            history.pop_front();
        }
    }

    /// Sends heartbeats, and drops clients that have gone silent.
    pub fn advance(&mut self, now_ns: i64) {
        self.now_ns = now_ns;
        let interval_ns = i64::from(self.options.heartbeat_seconds) * SECOND_NS;
        for id in self.open_connections() {
            let connection = self.connections.get_mut(&id).expect("it was just listed");
            let silent_ns = now_ns - connection.last_received_ns;
            match connection.session {
                _ if silent_ns > interval_ns => self.log_out(id, "heartbeat timeout"),
                Some(session) if silent_ns > interval_ns * 3 / 4 && !connection.sent_test_request => {
                    connection.sent_test_request = true;
                    self.send(session, reports::test_request(now_ns));
                }
                Some(session) if now_ns - connection.last_sent_ns >= interval_ns => {
                    self.send(session, reports::heartbeat(0));
                }
                _ => {}
            }
        }
    }

    /// Ends a connection at once.
    pub fn disconnect(&mut self, id: ConnectionId) {
        self.close(id);
        self.connections.remove(&id);
    }

    pub fn disconnect_all(&mut self) {
        self.open_connections().into_iter().for_each(|id| self.disconnect(id));
    }

    pub fn withhold_next(&mut self) {
        self.sessions.iter_mut().for_each(|session| session.withholds_next = true);
    }

    pub fn clear_history(&mut self) {
        self.sessions.iter_mut().for_each(|session| session.history.clear());
    }

    pub fn reset_all(&mut self) {
        self.open_connections().into_iter().for_each(|id| self.log_out(id, "SEQUENCE_RESET"));
        self.sessions.iter_mut().for_each(|session| session.needs_reset = true);
    }

    fn open_connections(&self) -> Vec<ConnectionId> {
        self.connections.iter().filter(|(_, connection)| !connection.is_closed).map(|(&id, _)| id).collect()
    }

    fn log_on(&mut self, id: ConnectionId, sequence: i64, logon: codec::Logon<'_>) {
        let session = match self.authenticate(sequence, logon) {
            Ok(session) => session,
            Err(reason) => return self.log_out(id, reason),
        };
        if let Some(earlier) = self.sessions[session].connection {
            self.log_out(earlier, "another connection has logged on with this key");
        }
        let (state, version) = (&mut self.sessions[session], logon.schema_version().unwrap_or_default());
        if logon.reset_seq_num() == Bool::True {
            (state.last_sent, state.needs_reset) = (0, false);
            state.history.clear();
        }
        (state.connection, state.version, state.last_received) = (Some(id), version, sequence);
        state.cancel_on_disconnect = logon.cancel_on_disconnect() == Some(Bool::True);
        self.connections.entry(id).and_modify(|connection| connection.session = Some(session));
        self.send(session, reports::logon_conf(self.options.heartbeat_seconds, version));
    }

    fn authenticate(&mut self, sequence: i64, logon: codec::Logon<'_>) -> Result<SessionId, &'static str> {
        let (client_id, version) = (logon.client_id(), logon.schema_version().unwrap_or_default());
        if logon.secret() != SECRET.as_bytes() {
            return Err("invalid credentials; the simulator's secret is the word simulated");
        }
        if !(OLDEST_VERSION..=codec::SCHEMA_VERSION).contains(&version) {
            return Err("unsupported schema version");
        }
        if logon.liquidation_notifications() == Some(Bool::True) && version < 22 {
            return Err("liquidation notifications need schema version 22");
        }
        let Some(known) = self.sessions.iter().position(|session| session.client_id == client_id) else {
            if self.sessions.len() == MAX_KEYS {
                return Err("too many keys; use one of the first 8 client ids");
            }
            self.sessions.push(Session { client_id: client_id.to_vec(), ..Session::default() });
            return Ok(self.sessions.len() - 1);
        };
        match &self.sessions[known] {
            _ if logon.reset_seq_num() == Bool::True => Ok(known),
            session if session.needs_reset => Err("SEQUENCE_RESET"),
            session if sequence <= session.last_received => Err("sequence number too low"),
            _ => Ok(known),
        }
    }

    /// Starts at the oldest message kept, if `from` is older.
    fn replay(&mut self, id: ConnectionId, session: SessionId, from: i64, to: i64) {
        let Session { history, last_sent, last_received, .. } = &self.sessions[session];
        let (range, last_received) = (from..=if to == 0 { *last_sent } else { to }, *last_received);
        let numbered = (last_sent + 1 - history.len() as i64..).zip(history);
        let wanted: Vec<_> = numbered.filter(|(sequence, _)| range.contains(sequence)).collect();
        let runs = wanted.chunk_by(|(_, one), (_, next)| one.is_none() && next.is_none()).map(|run| {
            let (sequence, report) = run[0];
            (sequence, report.clone().unwrap_or_else(|| reports::gap_fill(sequence + run.len() as i64)))
        });
        for (sequence, report) in runs.take(self.max_replay_messages).collect::<Vec<_>>() {
            self.transmit(id, &report, (sequence, last_received), true);
        }
    }

    fn transmit(&mut self, id: ConnectionId, report: &Report, seq_nums: (i64, i64), is_resend: bool) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        // The sources disagree on padding, so frames come bare, padded inside their length, or outside it.
        let padding = report.body.len().next_multiple_of(8) - report.body.len();
        let (counted, sent) = [(0, 0), (padding, padding), (0, padding)][self.rng.usize(..3)];
        let header = FrameHeader {
            flags: FrameFlags::default().with_is_resend(is_resend),
            sequence_number: seq_nums.0,
            last_processed_seq_no: seq_nums.1,
            send_time_ns: self.now_ns,
            ..frame::header(report.type_id, report.header_version, report.body.len() + counted)
        };
        connection.unsent.extend([&header.to_bytes(), report.body.as_slice(), &[0; 8][..sent]].concat());
        connection.last_sent_ns = self.now_ns;
        if connection.unsent.len() > MAX_UNSENT_BYTES {
            self.disconnect(id);
        }
    }

    fn log_out_for_violation(&mut self, id: ConnectionId, problem: &str) -> Inbound {
        self.violations.push(format!("order gateway: {problem}"));
        self.log_out(id, problem);
        Inbound::Handled
    }

    fn log_out(&mut self, id: ConnectionId, reason: &str) {
        let report = reports::logged_out(reason);
        match self.connections.get(&id).and_then(|connection| connection.session) {
            Some(session) => self.send(session, report),
            None => self.transmit(id, &report, (0, 0), false),
        }
        self.close(id);
    }

    /// What is still unsent can be taken afterwards.
    fn close(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.is_closed = true;
        if let Some(session) = connection.session.take() {
            self.sessions[session].connection = None;
            self.ended.push(session);
        }
    }
}
