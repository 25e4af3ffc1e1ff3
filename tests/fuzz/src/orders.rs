//! The order-entry session: a gateway's bytes, between a strategy's requests.

use std::io::ErrorKind;

use spinfeed::internals::orders::split;
use spinfeed::internals::sim::starbase::{self as sim, Exchange, Listing, SECRET};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::*;

use crate::{Target, join, parts};

/// Each part is an action and its bytes. Whatever comes in, what goes out must be whole frames.
pub const SESSION: Target = Target {
    name: "orders",
    run: |input| {
        let mut trader = Trader::new();
        parts(input).for_each(|part| drop(trader.act(part)));
    },
    seeds: || vec![dialogue()],
};

const RECEIVE: u8 = 0;
const SEND: u8 = 1;
const WAIT: u8 = 2;
const CONNECT: u8 = 3;
const BREAK: u8 = 4;
const LOG_OUT: u8 = 5;

const REQUEST_KINDS: u8 = 6;
const INSTRUMENT: VenueId = VenueId(1);
const START_NS: i64 = 1_800_000_000_000_000_000;
const MAX_EVENTS_PER_ACTION: usize = 100_000;

struct Trader {
    session: Session,
    now_ns: i64,
    sent: usize,
    fills: usize,
}

impl Trader {
    fn new() -> Self {
        Self {
            session: Session::new(Options::new("fuzz", SECRET)).unwrap(),
            now_ns: START_NS,
            sent: 0,
            fills: 0,
        }
    }

    /// Returns what the session wrote.
    fn act(&mut self, part: &[u8]) -> Vec<u8> {
        let Some((&action, mut bytes)) = part.split_first() else { return Vec::new() };
        let choice = bytes.first().copied().unwrap_or_default();
        match action % 6 {
            RECEIVE => {
                while !bytes.is_empty() {
                    let taken = self.session.receive(bytes);
                    assert!(taken > 0, "the session takes nothing, though it has been polled");
                    bytes = &bytes[taken..];
                    self.poll();
                }
            }
            SEND => self.send(choice),
            WAIT => self.now_ns += 1_000_000 << (choice % 20),
            CONNECT => self.session.connected(self.now_ns),
            BREAK => self.session.disconnected(ErrorKind::ConnectionReset),
            _ => self.session.log_out(self.now_ns),
        }
        self.poll();
        assert!(self.session.in_flight() <= self.sent);
        let output = self.session.output().to_vec();
        self.session.written(output.len());
        let mut unread = &output[..];
        while let Some(frame) = split(unread).expect("the output is not frames") {
            unread = &unread[frame.length..];
        }
        assert!(unread.iter().all(|&padding| padding == 0), "the output ends inside a frame");
        output
    }

    fn poll(&mut self) {
        for _ in 0..MAX_EVENTS_PER_ACTION {
            let Some(event) = self.session.poll(self.now_ns) else { return };
            self.fills += usize::from(matches!(event, Event::Fill(_)));
            assert!(!format!("{event:?}").contains(char::is_control));
        }
        panic!("the events never end");
    }

    fn send(&mut self, choice: u8) {
        let at = |price| Level { price: Decimal::new(price, 0), qty: Decimal::new(10, 0) };
        let (first, fresh) = (ClientOrderId(1), ClientOrderId(self.sent as i64 + 1));
        let quotes = [Quote::new(INSTRUMENT).bid(at(1_000)).ask(at(900_000))];
        let request: Request<'_> = match choice % REQUEST_KINDS {
            0 => NewOrder::limit(INSTRUMENT, fresh, Side::Buy, at(1_000)).into(),
            1 => Amend::new(INSTRUMENT, first, at(1_001)).into(),
            2 => Request::Cancel(INSTRUMENT, first),
            3 => NewOrder::market(INSTRUMENT, fresh, Side::Buy, at(0).qty).into(),
            4 => MassQuote::new(1, fresh, &quotes).into(),
            _ => MassCancel::instrument(INSTRUMENT).into(),
        };
        self.sent += usize::from(self.session.send(request, self.now_ns).is_ok());
    }
}

/// Every kind of request against the simulated gateway, and a reconnection with a reply lost.
fn dialogue() -> Vec<u8> {
    let listings = vec![Listing::perpetual(INSTRUMENT.0, "BTC-PERPETUAL")];
    let mut exchange =
        Exchange::new(&sim::Options { listings, paused: true, ..Default::default() }, START_NS);
    let (mut trader, mut script, mut connection) = (Trader::new(), Vec::new(), exchange.connect());
    let requests = (0..REQUEST_KINDS).map(|kind| [SEND, kind]);
    let rest = [[WAIT, 10], [SEND, u8::MAX], [BREAK, 0], [CONNECT, 0], [LOG_OUT, 0]];
    for action in [[CONNECT, 0]].into_iter().chain(requests).chain(rest) {
        if action[0] == BREAK {
            exchange.disconnect(connection);
            connection = exchange.connect();
        }
        let mut next = Some(action.to_vec());
        while let Some(part) = next {
            exchange.receive(connection, &trader.act(&part));
            script.push(part);
            let reply =
                exchange.take_output(connection).filter(|reply| !reply.is_empty() && action[1] != u8::MAX);
            next = reply.map(|reply| [vec![RECEIVE], reply].concat());
        }
    }
    assert!(trader.fills > 0, "the seed no longer reaches a fill");
    join(script)
}
