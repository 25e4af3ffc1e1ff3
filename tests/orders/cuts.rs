//! Connections cut at any byte. The fills that come out must be the exchange's own trades, once each and in order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::ErrorKind;

use fastrand::Rng;
use spinfeed::internals::sim::starbase::{self as sim, Fault, GatewayFault, Listing};
use spinfeed::market::{Decimal, Side};
use spinfeed::orders::*;

use crate::rig::*;

/// A strategy's view of things, and the bytes under way in each direction.
struct Trader {
    rig: Rig,
    options: Options,
    upstream: VecDeque<u8>,
    downstream: VecDeque<u8>,
    fills: Vec<Fill>,
    /// Requests with no final word yet.
    open: BTreeSet<RequestId>,
    given_up: BTreeSet<RequestId>,
    sent: u64,
    /// Requests of crashed processes, of which nobody can say whether they arrived.
    forgotten: u64,
    /// The match ids of trades that other traders made as takers.
    by_others: BTreeSet<i64>,
    order_ids: BTreeSet<i64>,
}

impl Trader {
    fn new(seed: u64, options: Options) -> Self {
        let listings = Listing::standard()[..1].to_vec();
        let market = sim::Options { seed, listings, depth: 4, ..quiet_market() };
        Self {
            rig: Rig::connecting(&market, options.clone()),
            options,
            upstream: VecDeque::new(),
            downstream: VecDeque::new(),
            fills: Vec::new(),
            open: BTreeSet::new(),
            given_up: BTreeSet::new(),
            sent: 0,
            forgotten: 0,
            by_others: BTreeSet::new(),
            order_ids: BTreeSet::new(),
        }
    }

    fn send<'a>(&mut self, request: impl Into<Request<'a>>) {
        if let Ok(id) = self.rig.session.send(request, self.rig.now_ns) {
            self.sent += 1;
            self.open.insert(id);
        }
    }

    fn let_others_act(&mut self, action: impl FnOnce(&mut sim::Exchange)) {
        let before = self.rig.exchange.trades().len();
        action(&mut self.rig.exchange);
        self.by_others.extend(self.rig.exchange.trades()[before..].iter().map(|trade| trade.match_id));
    }

    /// Writes, carries each way and polls, each up to its limit. Returns the bytes that arrived each way.
    fn turn(&mut self, [written, up, down, polls]: [usize; 4]) -> (usize, usize) {
        let Rig { session, exchange, connection, .. } = &mut self.rig;
        let written = written.min(session.output().len());
        self.upstream.extend(&session.output()[..written]);
        session.written(written);
        let up: Vec<_> = self.upstream.drain(..up.min(self.upstream.len())).collect();
        exchange.receive(*connection, &up);
        self.downstream.extend(exchange.take_output(*connection).unwrap_or_default());
        let down = down.min(self.downstream.len());
        let taken = session.receive(&self.downstream.make_contiguous()[..down]);
        self.downstream.drain(..taken);
        for _ in 0..polls {
            let Some(event) = self.rig.session.poll(self.rig.now_ns) else { break };
            self.note(event);
        }
        (up.len(), taken)
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Fill(fill) => self.fills.push(fill),
            Event::Order(update) => _ = self.order_ids.insert(update.order_id),
            Event::Quote(update) => return self.order_ids.extend(update.order_id),
            Event::Unanswered(Unanswered { fate: Fate::InDoubt, request, .. }) => {
                return assert!(self.open.contains(&request));
            }
            Event::Unanswered(Unanswered { fate: Fate::NotSent | Fate::Lost, request, .. }) => {
                return assert!(self.open.remove(&request) && self.given_up.insert(request));
            }
            Event::Unanswered(_)
            | Event::Missed { .. }
            | Event::Unrecognized { .. }
            | Event::Disconnected(Cause::Protocol(_) | Cause::Timeout(_)) => panic!("{event:?}"),
            _ => {}
        }
        if let Some(request) = event.request() {
            assert!(
                !self.given_up.contains(&request),
                "{event:?} answers a request that was said to have no effect"
            );
            self.open.remove(&request);
        }
    }

    /// What is under way is lost. Unless the process crashes too, it reads what had arrived.
    fn cut(&mut self, crashes: bool) {
        self.rig.exchange.disconnect(self.rig.connection);
        self.upstream.clear();
        self.downstream.clear();
        if crashes {
            let checkpoint = self.rig.session.checkpoint();
            let forms = [&checkpoint.to_bytes()[..], &checkpoint.to_dated_bytes()];
            let checkpoint = Checkpoint::from_bytes(forms[self.sent as usize % 2]).unwrap();
            let options = self.options.clone();
            let has_logged_on = checkpoint.next_incoming().is_some();
            self.rig.session =
                Session::new(if has_logged_on { options.resume(checkpoint) } else { options }).unwrap();
            self.forgotten += std::mem::take(&mut self.open).len() as u64;
        } else {
            self.rig.session.disconnected(ErrorKind::ConnectionReset);
            self.turn([0, 0, 0, usize::MAX]);
        }
        self.rig.connection = self.rig.exchange.connect();
        self.rig.session.connected(self.rig.now_ns);
    }

    fn drain(&mut self) {
        while self.turn([usize::MAX; 4]) != (0, 0) || !self.rig.session.output().is_empty() {}
    }

    /// Returns how many fills there were.
    fn check(mut self) -> usize {
        self.rig.exchange.inject(Fault::Gateway(GatewayFault::LimitReplays(usize::MAX))).unwrap();
        self.cut(false);
        self.drain();
        assert_eq!(
            (self.rig.session.state(), self.open.len(), self.rig.session.in_flight()),
            (State::Ready, 0, 0)
        );
        let (arrived, possible) =
            (self.rig.exchange.stats().order_requests, self.sent - self.given_up.len() as u64);
        assert!(
            (possible - self.forgotten..=possible).contains(&arrived),
            "a request was repeated or misreported"
        );

        let is_ours = |trade: &&sim::TrueTrade| {
            !self.by_others.contains(&trade.match_id)
                || trade.maker_order_id.is_some_and(|id| self.order_ids.contains(&id))
        };
        let trades = self.rig.exchange.trades().iter().filter(is_ours);
        let expected =
            trades.map(|it| (it.match_id, Decimal::new(it.price, -9), Decimal::new(it.quantity, 0)));
        let reported: Vec<_> = self.fills.iter().map(|fill| (fill.match_id, fill.price, fill.qty)).collect();
        assert_eq!(reported, expected.collect::<Vec<_>>());
        reported.len()
    }

    fn act_at_random(&mut self, rng: &mut Rng) {
        let side = [Side::Buy, Side::Sell][rng.usize(..2)];
        let touch = [Side::Buy, Side::Sell][rng.usize(..2)];
        if self.rig.queue(PERPETUAL, touch).is_empty() {
            return;
        }
        let (terms, id) =
            (self.rig.touch(PERPETUAL, touch, 10 * rng.i64(1..60)), ClientOrderId(rng.i64(0..8)));
        match rng.u8(..10) {
            0..5 => self.send(NewOrder::limit(PERPETUAL.id, id, side, terms)),
            5..7 => self.send(Amend::new(PERPETUAL.id, id, terms)),
            7 => self.send(MassQuote::new(1, id, &[Quote::new(PERPETUAL.id).bid(terms)])),
            8 => self.send(Request::Cancel(PERPETUAL.id, id)),
            _ => self.send(MassCancel::instrument(PERPETUAL.id).side(side)),
        }
    }
}

#[test]
fn no_fill_is_lost_or_repeated_under_random_cuts_gaps_and_crashes() {
    let mut fills = BTreeMap::new();
    for seed in 0..60 {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let mut trader = Trader::new(seed, key().cancel_on_disconnect(seed % 4 == 0));
        if seed >= 40 {
            trader.rig.exchange.inject(Fault::Gateway(GatewayFault::LimitReplays(rng.usize(1..8)))).unwrap();
        }
        for _ in 0..800 {
            trader.rig.now_ns += 5 * MILLISECOND_NS;
            let now_ns = trader.rig.now_ns;
            trader.let_others_act(|exchange| {
                exchange.advance(now_ns);
                exchange.step(3);
                while exchange.pop_datagram().is_some() {}
            });
            match rng.u8(..100) {
                0..30 => trader.act_at_random(&mut rng),
                30..33 => trader.cut(seed % 2 == 1 && rng.bool()),
                33 => trader.rig.exchange.inject(Fault::Gateway(GatewayFault::Gap)).unwrap(),
                _ => {}
            }
            trader.turn([rng.usize(..200), rng.usize(..200), rng.usize(..600), rng.usize(..5)]);
        }
        fills.insert(seed, trader.check());
    }
    assert!(fills.values().all(|&count| count > 20), "{fills:?}");
}

/// Plays a short story, and cuts once `budget` bytes have arrived in one direction. Returns whether it got to cut.
fn story(is_downstream: bool, mut budget: usize, crashes: bool) -> bool {
    let (mut trader, mut has_cut) = (Trader::new(1, key()), false);
    let mut carry = |trader: &mut Trader| {
        while !has_cut {
            let all = usize::MAX;
            let (up, down) =
                trader.turn(if is_downstream { [all, all, budget, all] } else { [all, budget, all, all] });
            budget -= if is_downstream { down } else { up };
            has_cut = budget == 0;
            if has_cut {
                trader.cut(crashes);
            } else if (up, down) == (0, 0) && trader.rig.session.output().is_empty() {
                return;
            }
        }
        trader.drain();
    };
    carry(&mut trader);
    let (bid, asks) = (trader.rig.touch(PERPETUAL, Side::Buy, 500), trader.rig.queue(PERPETUAL, Side::Sell));
    trader.send(NewOrder::limit(PERPETUAL.id, ClientOrderId(1), Side::Buy, bid));
    let sweep = spinfeed::market::Level { price: Decimal::new(asks[2].price, -9), qty: decimal("5000") };
    trader.send(NewOrder::limit(PERPETUAL.id, ClientOrderId(2), Side::Buy, sweep));
    carry(&mut trader);
    trader.let_others_act(|exchange| exchange.take(PERPETUAL.name, sim::Side::Sell, 100).unwrap());
    // A first cut here puts the logon, the resend request and the replay in the budget's way too.
    trader.cut(false);
    trader.let_others_act(|exchange| exchange.take(PERPETUAL.name, sim::Side::Sell, 9000).unwrap());
    carry(&mut trader);
    let fills = trader.check();
    assert!(has_cut || fills >= 6);
    has_cut
}

#[test]
fn no_fill_is_lost_or_repeated_by_a_cut_at_each_byte() {
    for (is_downstream, least) in [(true, 800), (false, 400)] {
        let bytes =
            (1..).take_while(|&at| story(is_downstream, at, false) && story(is_downstream, at, true)).count();
        assert!(bytes > least, "{bytes}");
    }
}
