//! The order gateway, without sockets or a clock.
//!
//! ```text
//! bytes ─► sessions (logon, numbers, replay) ─► order manager (orders, quotes, speed bump, MMP) ─► market
//! ```

mod convert;
mod mmp;
mod order_manager;
mod orders;
mod portfolio;
mod quotes;
mod rate_limit;
mod reports;
mod sessions;
mod speed_bump;
mod validate;

use order_manager::OrderManager;
use portfolio::{OrderInfo, Portfolio};
pub use sessions::{ConnectionId, SECRET};
use sessions::{Inbound, Sessions};

use super::market::Market;
use super::options::GatewayOptions;
use crate::orders::codec::CancelReason;

/// A fault at the order gateway.
#[derive(Clone, Copy, Debug)]
pub enum GatewayFault {
    /// Closes every connection, and drops what was still to be sent on it.
    Disconnect,
    /// Each session's next report is numbered and kept, but not sent.
    Gap,
    /// Nothing sent so far can be replayed.
    Forget,
    /// From now on, a replay stops without notice after this many messages.
    LimitReplays(usize),
    /// The weekly reset.
    Reset,
    /// Market-maker protection cancels all that it covers, and freezes it.
    TriggerMmp,
}

pub(super) struct Gateway {
    sessions: Sessions,
    portfolio: Portfolio,
}

impl Gateway {
    pub fn new(options: &GatewayOptions, seed: u64, now_ns: i64) -> Self {
        Self { sessions: Sessions::new(options, seed, now_ns), portfolio: Portfolio::new(options) }
    }

    pub fn connect(&mut self) -> ConnectionId {
        self.sessions.connect()
    }

    /// Queues a client's bytes for [`handle_next`](Self::handle_next).
    pub fn receive(&mut self, connection: ConnectionId, bytes: &[u8]) {
        self.sessions.receive(connection, bytes);
    }

    /// Handles the connection's next whole message, and says whether there was one.
    pub fn handle_next(&mut self, market: &mut Market, connection: ConnectionId) -> bool {
        let Some(inbound) = self.sessions.next_inbound(connection) else { return false };
        if let Inbound::Request { session, header, body } = inbound {
            market.link.stats.order_requests += 1;
            self.manager(market).handle_request(session, &header, &body);
        }
        true
    }

    pub fn take_output(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        self.sessions.take_output(connection)
    }

    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.sessions.disconnect(connection);
    }

    /// Does all that is due by the market's time.
    pub fn advance(&mut self, market: &mut Market) {
        self.sessions.advance(market.now_ns());
        self.report(market);
        self.manager(market).release_due();
        self.manager(market).unfreeze_due();
    }

    /// Acts on sessions that have ended, and tells clients what the market did to their orders.
    pub fn report(&mut self, market: &mut Market) {
        self.manager(market).report_order_events();
        for session in std::mem::take(&mut self.sessions.ended) {
            let is_lost = |info: &OrderInfo| info.session == session && info.cancel_on_disconnect;
            self.manager(market).cancel_all(CancelReason::ClientDisconnect, is_lost);
        }
        self.sessions.violations.drain(..).for_each(|what| market.link.stats.add_violation(what));
    }

    pub fn inject(&mut self, market: &mut Market, fault: GatewayFault) {
        match fault {
            GatewayFault::Disconnect => self.sessions.disconnect_all(),
            GatewayFault::Gap => self.sessions.withhold_next(),
            GatewayFault::Forget => self.sessions.clear_history(),
            GatewayFault::LimitReplays(messages) => self.sessions.max_replay_messages = messages,
            GatewayFault::Reset => self.sessions.reset_all(),
            GatewayFault::TriggerMmp => self.manager(market).trigger_mmp(),
        }
    }

    fn manager<'a>(&'a mut self, market: &'a mut Market) -> OrderManager<'a> {
        OrderManager { market, sessions: &mut self.sessions, portfolio: &mut self.portfolio }
    }
}
