//! The order gateway, without sockets or a clock.
//!
//! ```text
//! bytes ─► sessions (logon, numbers, replay) ─► desk (orders, quotes, speed bump, protection) ─► market
//! ```

mod bump;
mod desk;
mod orders;
mod protection;
mod quotes;
mod reports;
mod sessions;
mod terms;

use std::time::Duration;

use super::Exchange;
use super::market::Market;
use crate::orders::codec::CancelReason;
use desk::{Desk, Ledger};
use sessions::{Arrival, Sessions};

/// The secret of every key. Any client id will do.
pub const SECRET: &str = "simulated";

/// The settings of the order gateway. The defaults are the venue's, where it publishes them.
#[derive(Clone, Copy, Debug)]
pub struct GatewayOptions {
    /// A client that is silent for this long is dropped.
    pub heartbeat_seconds: u16,
    /// New orders, amends and cancels: the burst, and also the rate a second.
    pub order_rate: u32,
    /// The same for mass quotes.
    pub quote_rate: u32,
    /// How long an aggressing order waits, except in a perpetual.
    pub speed_bump: Duration,
    /// Messages that each session keeps for replay.
    pub resend_messages: usize,
}

/// One TCP connection to the gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(u64);

/// An upset at the order gateway.
#[derive(Clone, Copy, Debug)]
pub enum GatewayFault {
    /// Cuts every connection, and drops what was still to be sent on it.
    Disconnect,
    /// Each session's next report is numbered and kept, but not sent.
    Gap,
    /// Nothing sent so far can be replayed.
    Forget,
    /// The weekly reset.
    Reset,
    /// Market-maker protection cancels all that it covers, and freezes it.
    Protection,
}

pub(super) struct Gateway {
    sessions: Sessions,
    ledger: Ledger,
}

impl Default for GatewayOptions {
    fn default() -> Self {
        Self {
            heartbeat_seconds: 5,
            order_rate: 50,
            quote_rate: 10,
            speed_bump: Duration::from_millis(5),
            resend_messages: 100_000,
        }
    }
}

impl Gateway {
    pub fn new(options: &GatewayOptions, seed: u64, now_ns: i64) -> Self {
        Self { sessions: Sessions::new(options, seed, now_ns), ledger: Ledger::new(options) }
    }

    /// Does all that is due by the market's time.
    pub fn advance(&mut self, market: &mut Market) {
        self.sessions.advance(market.now_ns());
        self.report(market);
        self.desk(market).release_due();
        self.desk(market).thaw_due();
    }

    /// Acts on sessions that have ended, and tells clients what the market did to their orders.
    pub fn report(&mut self, market: &mut Market) {
        self.desk(market).report_notices();
        for session in std::mem::take(&mut self.sessions.ended) {
            let is_lost = |ticket: &desk::Ticket| ticket.session == session && ticket.cancel_on_disconnect;
            self.desk(market).cancel_all(CancelReason::ClientDisconnect, is_lost);
        }
        self.sessions.violations.drain(..).for_each(|what| market.link.stats.violate(what));
    }

    pub fn inject(&mut self, market: &mut Market, fault: GatewayFault) {
        match fault {
            GatewayFault::Disconnect => self.sessions.cut_all(),
            GatewayFault::Gap => self.sessions.withhold_next(),
            GatewayFault::Forget => self.sessions.forget(),
            GatewayFault::Reset => self.sessions.reset_all(),
            GatewayFault::Protection => self.desk(market).trigger_protection(),
        }
    }

    fn desk<'a>(&'a mut self, market: &'a mut Market) -> Desk<'a> {
        Desk { market, sessions: &mut self.sessions, ledger: &mut self.ledger }
    }
}

impl Exchange {
    /// Opens a connection to the order gateway.
    pub fn connect(&mut self) -> ConnectionId {
        self.gateway.sessions.connect()
    }

    /// Bytes from a client, split anywhere. Whole requests are carried out at once.
    pub fn receive(&mut self, connection: ConnectionId, bytes: &[u8]) {
        self.gateway.sessions.receive(connection, bytes);
        while let Some(arrival) = self.gateway.sessions.next_arrival(connection) {
            if let Arrival::Request { session, header, body } = arrival {
                self.market.link.stats.order_requests += 1;
                self.gateway.desk(&mut self.market).serve(session, &header, &body);
            }
            self.settle();
        }
    }

    /// What the gateway has sent since the last call, or `None` once it has hung up and all is taken.
    pub fn take_output(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        self.gateway.sessions.take_output(connection)
    }

    /// The connection is gone, and with it any bytes under way.
    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.gateway.sessions.cut(connection);
        self.settle();
    }
}
