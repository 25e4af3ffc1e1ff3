//! The whole venue as a state machine: peers' bytes and the time in, bytes out.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, ensure};
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::frame::coding::CloseCode;

use super::dialect::Dialect;
use super::exchange::{CHANGE_TICK, CORRUPT, CROSS, Damage, Exchange};
use super::http::{Request, Response};
use super::message_log::{Topic, Withheld};
use super::rate_limits::{Arrival, RetryAfterGate, SlidingWindow};
use super::rest::{FOREVER, Rest};
use super::session::{Session, Silence, StreamFaults};
use super::subscriptions::{Subscriptions, Topics, topics};
use super::{Fault, Limits, Options, Refusal, Schema, Stats, Violation, Which};
use crate::feed::Stream;
use crate::sim::tls::Pipe;

/// How long a peer may go without a request.
const IDLE: Duration = Duration::from_mins(2);
/// How long a peer has to read what was last sent.
const LINGER: Duration = Duration::from_secs(5);

/// One TCP connection.
pub struct Peer<D> {
    pub pipe: Pipe,
    state: State<D>,
}

enum State<D> {
    AwaitingRequest { until: Duration },
    Replying { at: Duration, reply: Vec<u8>, then_close: bool },
    Streaming(Box<Session<D>>),
    Ending { until: Duration },
    Cut,
}

impl<D> Peer<D> {
    /// Nothing will follow what is in the pipe.
    pub fn is_ending(&self) -> bool {
        matches!(self.state, State::Ending { .. })
    }

    fn session(&self) -> Option<&Session<D>> {
        match &self.state {
            State::Streaming(session) if !session.closed => Some(session),
            _ => None,
        }
    }
}

pub struct Venue<D> {
    /// A peer that the venue removes is to be cut off; one that hangs up is to be removed.
    pub peers: BTreeMap<usize, Peer<D>>,
    pub exchange: Exchange,
    pub now: Duration,
    rest: Rest,
    limits: Limits,
    topics: Topics,
    attempts: SlidingWindow,
    gate: RetryAfterGate,
    refuse_streams: Refusal,
    faults: StreamFaults,
    stats: Stats,
}

impl<D: Dialect> Venue<D> {
    pub fn new(options: &Options, now: Duration) -> Self {
        Self {
            peers: BTreeMap::new(),
            exchange: Exchange::new::<D>(options),
            now,
            rest: Rest::new::<D>(options.limits),
            limits: options.limits,
            topics: topics(&options.all_listings(), D::topic_name),
            attempts: SlidingWindow::default(),
            gate: RetryAfterGate::new(D::refusal),
            refuse_streams: Refusal::default(),
            faults: StreamFaults::default(),
            stats: Stats::default(),
        }
    }

    pub fn connect(&mut self, key: usize) {
        let state = State::AwaitingRequest { until: self.now + IDLE };
        self.peers.insert(key, Peer { pipe: Pipe::default(), state });
    }

    /// `arrival` covers whatever came into the pipes since the last turn.
    pub fn turn(&mut self, arrival: Arrival) {
        let elapsed = arrival.now - std::mem::replace(&mut self.now, arrival.now);
        self.exchange.run(elapsed, self.now);
        let mut peers = std::mem::take(&mut self.peers);
        for peer in peers.values_mut() {
            if let Some(next) = self.serve(peer, arrival) {
                peer.state = next;
            }
        }
        let log = &mut self.exchange.log;
        let needed = peers.values().filter_map(Peer::session).map(|session| session.position).min();
        log.trim(needed.unwrap_or(u64::MAX), self.limits.backlog_bytes);
        peers.retain(|_, peer| {
            let too_slow = peer.session().is_some_and(|session| session.position < log.start());
            self.stats.slow_drops += u64::from(too_slow);
            !too_slow && !matches!(peer.state, State::Cut)
        });
        self.peers = peers;
    }

    pub fn stats(&self) -> Stats {
        let mut connections: Vec<_> = self.sessions().map(|s| s.stats(&self.exchange.log)).collect();
        connections.sort_by_key(|connection| connection.id);
        Stats { connections, ..self.stats.clone() }
    }

    pub fn find(&self, symbol: &str) -> anyhow::Result<usize> {
        let found = self.exchange.market.find(&symbol.to_ascii_uppercase());
        found.with_context(|| format!("the simulator has no symbol {symbol:?}"))
    }

    pub fn inject(&mut self, fault: Fault) -> anyhow::Result<()> {
        let now = self.now;
        let symbol = fault.symbol().map_or(Ok(0), |symbol| self.find(symbol))?;
        match fault {
            Fault::Disconnect(which) => {
                let ids = self.choose(which)?;
                self.peers
                    .retain(|_, peer| peer.session().is_none_or(|session| !ids.contains(&session.id())));
            }
            Fault::Close(which) => {
                self.each(which, |s, pipe| s.close(pipe, CloseCode::Away, "Going away"))?
            }
            Fault::ServerShutdown(which, grace) => {
                self.each(which, |s, p| s.announce_shutdown(p, grace, now))?
            }
            Fault::Lag(which, lag) => self.each(which, |session, _| session.lag = lag)?,
            Fault::LagNew(lag) => self.faults.lag_new = lag,
            Fault::LinkSilence(which) => self.each(which, |session, _| session.silence = Silence::Link)?,
            Fault::DataSilence(which) => self.each(which, |session, _| session.silence = Silence::Data)?,
            Fault::Quiet(_) => self.exchange.quiet[symbol] = true,
            Fault::StallStream(_, only, which) => {
                let streams =
                    Stream::ALL.into_iter().filter(|stream| only.is_none_or(|only| only == *stream));
                let topics = streams.map(|stream| Topic::new(symbol, stream));
                self.each(which, |session, _| session.stalled.extend(topics.clone()))?
            }
            Fault::Halt(_) => self.exchange.change_status(symbol, now, |status| status.is_halted = true),
            Fault::Resume(_) => self.exchange.change_status(symbol, now, |status| status.is_halted = false),
            Fault::Delist(_) => self.exchange.change_status(symbol, now, |status| status.is_listed = false),
            Fault::List(_) => self.exchange.change_status(symbol, now, |status| status.is_listed = true),
            Fault::ChangeTick(_) => self.exchange.act(CHANGE_TICK, symbol, now),
            Fault::Trend(_, levels_per_second) => self.exchange.set_trend(symbol, levels_per_second),
            Fault::DiffGap(_, which) => self.withhold(Topic::new(symbol, Stream::Depth), which)?,
            Fault::TradeGap(_, which) => self.withhold(Topic::new(symbol, Stream::Trade), which)?,
            Fault::Undecodable(_, stream) => {
                self.exchange.damage(Topic::new(symbol, stream), Damage::Truncate)?
            }
            Fault::CrossedBook(_) => self.exchange.act(CROSS, symbol, now),
            Fault::WrongBook(_) => self.exchange.act(CORRUPT, symbol, now),
            Fault::ChangeExponents(_) => self.exchange.market.change_exponents(symbol),
            Fault::UnknownTemplate => self.exchange.send_to_all(D::unknown_message().into(), now),
            Fault::NewerSchema => self.exchange.schema = Schema::Newer,
            Fault::Fragment => self.faults.fragment = true,
            Fault::SlowSnapshots(delay) => self.rest.faults.snapshot_delay = delay,
            Fault::HangSnapshots(name) => {
                self.rest.faults.hung_snapshots.insert(name.to_ascii_uppercase());
            }
            Fault::RefuseSnapshots(refusal) => self.rest.faults.refuse_snapshots = refusal,
            Fault::RefuseRest(refusal) => self.rest.faults.refuse_all = refusal,
            Fault::RefuseStreams(refusal) => self.refuse_streams = refusal,
            Fault::IgnoreSubscriptions(count) => self.faults.ignore_subscriptions = count,
            Fault::Clear => self.clear_faults(),
        }
        Ok(())
    }

    /// Gives a peer its turn, and returns its new state if that changes.
    fn serve(&mut self, Peer { pipe, state }: &mut Peer<D>, arrival: Arrival) -> Option<State<D>> {
        let now = arrival.now;
        match state {
            State::AwaitingRequest { until } if now >= *until => Some(State::Cut),
            State::AwaitingRequest { .. } if !pipe.outbound.is_empty() => None,
            State::AwaitingRequest { .. } => match Request::take(&mut pipe.inbound) {
                Ok(request) => Some(self.answer(&request?, pipe, arrival)),
                Err(reason) => {
                    pipe.outbound.extend(Response::new(400, &reason).into_bytes());
                    self.stats.record(Violation::BadRequest(reason));
                    Some(State::Ending { until: now + LINGER })
                }
            },
            State::Replying { at, reply, then_close } => (now >= *at).then(|| {
                pipe.outbound.append(reply);
                match then_close {
                    true => State::Ending { until: now + LINGER },
                    false => State::AwaitingRequest { until: now + IDLE },
                }
            }),
            State::Streaming(session) => {
                session.turn(pipe, arrival, &self.exchange.log, &mut self.faults, &mut self.stats);
                session.closed.then_some(State::Ending { until: now + LINGER })
            }
            State::Ending { until } => {
                pipe.inbound.clear();
                (now >= *until).then_some(State::Cut)
            }
            State::Cut => None,
        }
    }

    fn answer(&mut self, request: &Request, pipe: &mut Pipe, arrival: Arrival) -> State<D> {
        let Some(nonce) = request.header("Sec-WebSocket-Key") else {
            let (response, delay) =
                self.rest.answer::<D>(request, arrival, &self.exchange.market, &mut self.stats);
            let then_close = request.header("Connection").is_some_and(|v| v.eq_ignore_ascii_case("close"));
            return State::Replying {
                at: self.now.saturating_add(delay),
                reply: response.into_bytes(),
                then_close,
            };
        };
        self.stats.attempts += 1;
        let accepted = match self.admit(request, arrival) {
            Ok(accepted) => accepted,
            Err(refusal) => {
                return State::Replying { at: self.now, reply: refusal.into_bytes(), then_close: true };
            }
        };
        let response = Response::new(101, "").with("Upgrade", "websocket").with("Connection", "Upgrade");
        pipe.outbound
            .extend(response.with("Sec-WebSocket-Accept", derive_accept_key(nonce.as_bytes())).into_bytes());
        self.stats.accepted += 1;
        let position = self.exchange.log.end();
        let mut session = Session::new(self.stats.accepted, accepted, self.limits, position, self.now);
        session.lag = self.faults.lag_new;
        State::Streaming(Box::new(session))
    }

    /// Accepts or refuses an upgrade request.
    fn admit(&mut self, request: &Request, arrival: Arrival) -> Result<(D, Subscriptions), Response> {
        let within_limit = self.attempts.admit(arrival, self.limits.attempts, self.limits.attempts_window);
        if let Some(response) = self.gate.check(arrival, &mut self.stats) {
            return Err(response);
        }
        if !within_limit {
            self.stats.record(Violation::Attempts);
            return Err(self.gate.throttle(self.limits.attempts_window, self.now));
        }
        if let Some(refusal) = self.refuse_streams.take() {
            return Err(self.gate.refuse(refusal, self.now));
        }
        let mut subscriptions = Subscriptions::new(self.topics.clone(), self.limits.streams_per_connection);
        let dialect = D::accept(request, &mut subscriptions).map_err(|(response, violation)| {
            violation.into_iter().for_each(|violation| self.stats.record(violation));
            response
        })?;
        Ok((dialect, subscriptions))
    }

    fn sessions(&self) -> impl Iterator<Item = &Session<D>> {
        self.peers.values().filter_map(Peer::session)
    }

    fn choose(&self, which: Which) -> anyhow::Result<Vec<u64>> {
        let open = self.sessions().map(Session::id);
        let ids: Vec<_> = match which {
            Which::All => open.collect(),
            Which::Oldest => open.min().into_iter().collect(),
            Which::Newest => open.max().into_iter().collect(),
            Which::Id(id) => open.filter(|open| *open == id).collect(),
        };
        ensure!(!ids.is_empty(), "no such stream connection is open");
        Ok(ids)
    }

    fn each(
        &mut self,
        which: Which,
        mut change: impl FnMut(&mut Session<D>, &mut Pipe),
    ) -> anyhow::Result<()> {
        let ids = self.choose(which)?;
        for Peer { pipe, state } in self.peers.values_mut() {
            if let State::Streaming(session) = state
                && ids.contains(&session.id())
            {
                change(session, pipe);
            }
        }
        Ok(())
    }

    fn withhold(&mut self, topic: Topic, which: Which) -> anyhow::Result<()> {
        let first = self.choose(which)?[0];
        let from = if which == Which::All { Withheld::FromAll } else { Withheld::From(first) };
        self.exchange.damage(topic, Damage::Withhold(from))
    }

    fn clear_faults(&mut self) {
        (self.faults, self.rest.faults, self.refuse_streams) = Default::default();
        self.exchange.clear_faults();
        for peer in self.peers.values_mut() {
            if let State::Replying { at: at @ FOREVER, .. } = &mut peer.state {
                *at = self.now;
            }
        }
        // With no connection open there is nothing more to clear.
        let _ = self.each(Which::All, |session, _| {
            session.lag = Duration::ZERO;
            session.stalled.clear();
            if session.silence == Silence::Data {
                session.silence = Silence::None;
            }
        });
    }
}
