//! Sessions joined to the simulated exchange in memory, on an imaginary clock.

use std::io::ErrorKind;

use spinfeed::internals::sim::starbase::{self as sim, ConnectionId, Exchange, Fault, GatewayFault, SECRET};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::{ClientOrderId, Event, Fill, NewOrder, Options, Request, Session, VenueId};

pub const START_NS: i64 = 1_800_000_000 * SECOND_NS;
pub const SECOND_NS: i64 = 1_000_000_000;
pub const MILLISECOND_NS: i64 = 1_000_000;

#[derive(Clone, Copy)]
pub struct Listed {
    pub id: VenueId,
    pub name: &'static str,
}

pub const PERPETUAL: Listed = Listed { id: VenueId(124_972), name: "BTC-PERPETUAL" };
/// This one and the next have a speed bump.
pub const FUTURE: Listed = Listed { id: VenueId(317_945), name: "BTC-26MAR27" };
pub const SPREAD: Listed = Listed { id: VenueId(401_220), name: "BTC-FS-26MAR27_PERP" };

/// Asserts that the events match a slice pattern, and gives what follows `=>`.
macro_rules! assert_events {
    ($events:expr, $pattern:pat $(if $guard:expr)? $(=> $value:expr)?) => {
        match $events[..] {
            $pattern $(if $guard)? => { $($value)? }
            ref other => panic!("expected {}, got {other:#?}", stringify!($pattern $(if $guard)?)),
        }
    };
}
pub(crate) use assert_events;

pub struct Rig {
    pub exchange: Exchange,
    pub session: Session,
    pub connection: ConnectionId,
    pub now_ns: i64,
}

pub fn key() -> Options {
    Options::new("trader", SECRET)
}

pub fn quiet_market() -> sim::Options {
    sim::Options { paused: true, history: true, ..sim::Options::default() }
}

pub fn decimal(text: &str) -> Decimal {
    text.parse().unwrap()
}

pub fn level(price: &str, qty: &str) -> Level {
    Level { price: decimal(price), qty: decimal(qty) }
}

pub fn fills(events: &[Event]) -> Vec<Fill> {
    events.iter().filter_map(|event| if let Event::Fill(fill) = event { Some(*fill) } else { None }).collect()
}

pub fn match_ids(events: &[Event]) -> Vec<i64> {
    fills(events).iter().map(|fill| fill.match_id).collect()
}

impl Rig {
    /// Logged on, in a market where nobody else acts.
    pub fn new(options: Options) -> Self {
        let mut rig = Self::connecting(&quiet_market(), options);
        assert_events!(rig.settle(), [Event::Ready { skipped: 0, .. }]);
        rig
    }

    pub fn connecting(market: &sim::Options, options: Options) -> Self {
        let (mut exchange, mut session) = (Exchange::new(market, START_NS), Session::new(options).unwrap());
        exchange.inject(Fault::Snapshots(false)).unwrap();
        session.connected(START_NS);
        Self { connection: exchange.connect(), exchange, session, now_ns: START_NS }
    }

    /// Moves bytes both ways until nothing more happens.
    pub fn settle(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        loop {
            self.deliver_requests();
            match self.exchange.take_output(self.connection) {
                Some(bytes) => assert_eq!(self.session.receive(&bytes), bytes.len()),
                None => self.session.disconnected(ErrorKind::UnexpectedEof),
            }
            events.extend(std::iter::from_fn(|| self.session.poll(self.now_ns)));
            if self.session.output().is_empty() {
                return events;
            }
        }
    }

    pub fn deliver_requests(&mut self) {
        self.exchange.receive(self.connection, self.session.output());
        self.session.written(self.session.output().len());
    }

    #[track_caller]
    pub fn ask<'a>(&mut self, request: impl Into<Request<'a>>) -> Vec<Event> {
        self.session.send(request, self.now_ns).unwrap();
        self.settle()
    }

    pub fn wait(&mut self, duration_ns: i64) -> Vec<Event> {
        self.now_ns += duration_ns;
        self.exchange.advance(self.now_ns);
        self.settle()
    }

    pub fn inject(&mut self, fault: GatewayFault) -> Vec<Event> {
        self.exchange.inject(Fault::Gateway(fault)).unwrap();
        self.settle()
    }

    pub fn reconnect(&mut self) -> Vec<Event> {
        self.connection = self.exchange.connect();
        self.session.connected(self.now_ns);
        self.settle()
    }

    /// Turns to another session and its connection. The same call turns back.
    pub fn switch(&mut self, other: &mut (Session, ConnectionId)) {
        std::mem::swap(&mut self.session, &mut other.0);
        std::mem::swap(&mut self.connection, &mut other.1);
    }

    pub fn queue(&self, listed: Listed, side: Side) -> Vec<sim::TrueOrder> {
        let truth = self.exchange.truth(listed.name);
        if side == Side::Buy { truth.bids } else { truth.asks }
    }

    /// This quantity at the best price of one side.
    pub fn touch(&self, listed: Listed, side: Side, qty: i64) -> Level {
        Level { price: Decimal::new(self.queue(listed, side)[0].price, -9), qty: Decimal::new(qty, 0) }
    }

    /// Joins the best bid of the perpetual, and returns the venue's id for the order.
    #[track_caller]
    pub fn join_bid(&mut self, id: i64, qty: i64) -> i64 {
        let order = NewOrder::limit(
            PERPETUAL.id,
            ClientOrderId(id),
            Side::Buy,
            self.touch(PERPETUAL, Side::Buy, qty),
        );
        assert_events!(self.ask(order), [Event::Order(update)] => update.order_id)
    }

    /// Another trader sells until `qty` of this bid in the perpetual has traded.
    pub fn hit(&mut self, order_id: i64, qty: i64) {
        while self.queue(PERPETUAL, Side::Buy)[0].order_id != order_id {
            let ahead = self.queue(PERPETUAL, Side::Buy)[0].quantity;
            self.exchange.take(PERPETUAL.name, sim::Side::Sell, ahead).unwrap();
        }
        self.exchange.take(PERPETUAL.name, sim::Side::Sell, qty).unwrap();
    }

    /// What the market data shows of a bid.
    pub fn shown(&self, listed: Listed, order_id: i64) -> Option<i64> {
        self.queue(listed, Side::Buy)
            .iter()
            .find(|order| order.order_id == order_id)
            .map(|order| order.quantity)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.exchange.stats().violations, [""; 0]);
        }
    }
}
