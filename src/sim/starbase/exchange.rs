//! The whole exchange, without sockets or a clock.

use anyhow::Context as _;

use super::book::Side;
use super::calendar::Calendar;
use super::gateway::{ConnectionId, Gateway};
use super::link::Datagram;
use super::listing::Listing;
use super::market::Market;
use super::matching::ExecInstructions;
use super::options::Options;
use super::order_flow::OrderFlow;
use super::retransmit::RetransmitGateway;
use super::snapshot::SnapshotCycle;
use super::time::{SECOND_NS, nanos};
use super::truth::{Stats, TrueTrade, Truth};

/// A simulated exchange. Tell it the time with [`advance`](Self::advance), then take its datagrams.
pub struct Exchange {
    pub(super) market: Market,
    pub(super) flow: OrderFlow,
    pub(super) cycles: Vec<SnapshotCycle>,
    pub(super) sends_snapshots: bool,
    pub(super) retransmit_gateway: RetransmitGateway,
    pub(super) gateway: Gateway,
    calendar: Calendar,
    is_paused: bool,
    step_interval_ns: Option<i64>,
    last_step_ns: i64,
}

impl Exchange {
    /// An exchange that has been trading for a while: its books are full, and nothing has been sent yet.
    pub fn new(options: &Options, now_ns: i64) -> Self {
        let (mut market, flow) = (Market::new(options, now_ns), OrderFlow::new(options.depth));
        for listing in &options.listings {
            let book = market.list(listing.clone());
            flow.fill_book(&mut market, book);
        }
        market.channels.iter_mut().for_each(|channel| channel.discard_unsent());
        let (channels, interval_ns) = (market.channels.len(), nanos(options.snapshot_interval));
        Self {
            market,
            flow,
            cycles: (0..channels).map(|channel| SnapshotCycle::new(channel, interval_ns, now_ns)).collect(),
            sends_snapshots: true,
            retransmit_gateway: RetransmitGateway::new(channels, options.retransmits_per_second),
            gateway: Gateway::new(&options.gateway, options.seed, now_ns),
            calendar: Calendar::new(options.calendar, now_ns),
            is_paused: options.paused,
            step_interval_ns: SECOND_NS.checked_div(options.rate.into()).map(|interval| interval.max(1)),
            last_step_ns: now_ns,
        }
    }

    /// Does all that is due by `now_ns`. After a stall, at most a tenth of a second of flow is made up for.
    pub fn advance(&mut self, now_ns: i64) {
        self.market.link.advance(now_ns);
        self.gateway.advance(&mut self.market);
        if !self.is_paused {
            self.calendar.advance(&mut self.market, &self.flow);
        }
        let steps = self.steps_due();
        self.step(steps);
        if self.sends_snapshots {
            self.cycles.iter_mut().for_each(|cycle| cycle.advance(&mut self.market));
        }
    }

    /// Makes `events` of order flow happen now, paused or not.
    pub fn step(&mut self, events: usize) {
        for _ in 0..events {
            self.flow.step(&mut self.market);
        }
        self.flush();
    }

    /// Another trader's market order for a `quantity` mantissa.
    pub fn take(&mut self, name: &str, side: Side, quantity: i64) -> anyhow::Result<()> {
        let (book, order) =
            (self.book_named(name)?, self.market.new_limit_order(side, side.sign() * i64::MAX, quantity));
        self.market.enter(book, order, ExecInstructions { immediate: true, ..ExecInstructions::default() });
        self.flush();
        Ok(())
    }

    /// Stops or resumes the order flow and the calendar.
    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
    }

    /// The next datagram to have crossed the network.
    pub fn pop_datagram(&mut self) -> Option<Datagram> {
        self.market.link.arrived.pop_front()
    }

    /// The answer of a channel's retransmit gateway, unless the request is malformed or lost.
    pub fn retransmit(&mut self, channel: usize, request: &[u8]) -> Option<Vec<u8>> {
        self.retransmit_gateway.answer(&mut self.market, channel, request)
    }

    /// Opens a connection to the order gateway.
    pub fn connect(&mut self) -> ConnectionId {
        self.gateway.connect()
    }

    /// Bytes from a client, split anywhere. Whole requests are carried out at once.
    pub fn receive(&mut self, connection: ConnectionId, bytes: &[u8]) {
        self.gateway.receive(connection, bytes);
        while self.gateway.handle_next(&mut self.market, connection) {
            self.flush();
        }
    }

    /// What the gateway has sent since the last call, or `None` once it has hung up and all is taken.
    pub fn take_output(&mut self, connection: ConnectionId) -> Option<Vec<u8>> {
        self.gateway.take_output(connection)
    }

    /// The connection is gone, and with it any bytes under way.
    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.gateway.disconnect(connection);
        self.flush();
    }

    /// How many channels there are.
    pub fn channels(&self) -> usize {
        self.market.channels.len()
    }

    /// The definitions in the snapshot cycle.
    pub fn listings(&self) -> Vec<Listing> {
        self.market.in_cycle.iter().map(|&book| self.market.books[book].listing.clone()).collect()
    }

    /// A book as it is now. Panics on an unknown name.
    pub fn truth(&self, name: &str) -> Truth {
        self.market.truth(self.book_named(name).expect("a listed instrument"))
    }

    /// Every version of a book, oldest first, if history is kept. Panics on an unknown name.
    pub fn history(&self, name: &str) -> &[Truth] {
        &self.market.history[self.book_named(name).expect("a listed instrument")]
    }

    /// Every trade in the order of publication, if history is kept.
    pub fn trades(&self) -> &[TrueTrade] {
        &self.market.trades
    }

    /// Counts since the start.
    pub fn stats(&self) -> Stats {
        self.market.link.stats.clone()
    }

    /// Sends the pending order reports and market data.
    pub(super) fn flush(&mut self) {
        self.gateway.report(&mut self.market);
        self.market.flush();
    }

    pub(super) fn book_named(&self, name: &str) -> anyhow::Result<usize> {
        self.market.book_with_name(name).with_context(|| format!("no instrument is named {name}"))
    }

    fn steps_due(&mut self) -> usize {
        let now_ns = self.market.now_ns();
        let Some(interval_ns) = self.step_interval_ns.filter(|_| !self.is_paused) else {
            self.last_step_ns = now_ns;
            return 0;
        };
        self.last_step_ns = self.last_step_ns.max(now_ns - interval_ns.max(SECOND_NS / 10));
        let steps = (now_ns - self.last_step_ns) / interval_ns;
        self.last_step_ns += steps * interval_ns;
        steps.min(100_000) as usize
    }
}
