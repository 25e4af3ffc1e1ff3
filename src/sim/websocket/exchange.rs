//! Runs the market at a pace, and writes its messages into the message log.

use std::collections::BTreeMap;
use std::time::Duration;

use super::dialect::Dialect;
use super::market::{Event, Market, Status};
use super::message_log::{Entry, MessageLog, Topic, Withheld};
use super::{Options, Schema};

/// Keeps a turn short when the rate is more than the machine can do.
const MAX_CHANGES_PER_TURN: usize = 2000;

/// One of the market's operations on a symbol.
pub(super) type Action = fn(&mut Market, usize, i64, &mut &mut dyn FnMut(Event<'_>));

const STEP: Action = |market, symbol, time_us, emit| market.step(symbol, time_us, emit);
const RISE: Action = |market, symbol, time_us, emit| market.rise(symbol, time_us, emit);
pub(super) const CHANGE_TICK: Action =
    |market, symbol, time_us, emit| market.change_tick(symbol, time_us, emit);
pub(super) const CROSS: Action = |market, symbol, time_us, emit| market.cross(symbol, time_us, emit);
pub(super) const CORRUPT: Action = |market, symbol, time_us, emit| market.corrupt(symbol, time_us, emit);
const DIFF: Action = |market, symbol, time_us, emit| market.flush_diff(symbol, time_us, emit);
const DEPTH20: Action = |market, symbol, time_us, emit| market.flush_depth20(symbol, time_us, emit);

/// What happens to the next message of a topic.
#[derive(Clone, Copy)]
pub(super) enum Damage {
    Withhold(Withheld),
    Truncate,
}

pub struct Exchange {
    pub market: Market,
    pub(super) log: MessageLog,
    pub schema: Schema,
    pub paused: bool,
    /// By symbol.
    pub quiet: Vec<bool>,
    encode: fn(&Event<'_>, Schema, &mut Vec<u8>),
    damage: Vec<(Topic, Damage)>,
    changes: Pacer,
    /// The symbols whose prices are rising.
    trends: BTreeMap<usize, Pacer>,
    /// The venue's timers. Each visits the symbols in turn, so that their messages do not all come at once.
    timers: [(Pacer, Action); 2],
    rng: fastrand::Rng,
    scratch: Vec<u8>,
}

impl Exchange {
    pub(super) fn new<D: Dialect>(options: &Options) -> Self {
        let mut market = Market::new(options.seed, options.all_listings(), options.depth);
        let symbols = market.listings().len();
        (options.listings.len()..symbols).for_each(|symbol| market.status_mut(symbol).is_listed = false);
        let timer = |interval: Duration| Pacer::new(symbols as f64 / interval.as_secs_f64().max(1e-6));
        Self {
            market,
            log: MessageLog::default(),
            schema: Schema::Current,
            paused: options.paused,
            quiet: vec![false; symbols],
            encode: D::encode,
            damage: Vec::new(),
            changes: Pacer::new(options.rate.into()),
            trends: BTreeMap::new(),
            timers: [(timer(options.diff_interval), DIFF), (timer(options.depth20_interval), DEPTH20)],
            rng: fastrand::Rng::with_seed(options.seed),
            scratch: Vec::new(),
        }
    }

    /// Does what fell due in the last `elapsed`.
    pub fn run(&mut self, elapsed: Duration, now: Duration) {
        let symbols = self.quiet.len();
        if !self.paused {
            for _ in self.changes.due(elapsed, MAX_CHANGES_PER_TURN) {
                let symbol = self.rng.usize(..symbols);
                self.change(STEP, symbol, now);
            }
            let mut trends = std::mem::take(&mut self.trends);
            for (&symbol, pacer) in &mut trends {
                pacer.due(elapsed, MAX_CHANGES_PER_TURN).for_each(|_| self.change(RISE, symbol, now));
            }
            self.trends = trends;
        }
        for timer in 0..self.timers.len() {
            for visit in self.timers[timer].0.due(elapsed, symbols) {
                self.act(self.timers[timer].1, visit % symbols, now);
            }
        }
    }

    /// Changes each book `changes` times, then brings every stream up to date.
    pub fn advance(&mut self, changes: usize, now: Duration) {
        for symbol in 0..self.quiet.len() {
            (0..changes).for_each(|_| self.change(STEP, symbol, now));
            self.flush(symbol, now);
        }
    }

    /// Streams are brought up to date first, so that none has anything to say after a halt.
    pub fn change_status(&mut self, symbol: usize, now: Duration, change: fn(&mut Status)) {
        self.flush(symbol, now);
        change(self.market.status_mut(symbol));
    }

    pub fn set_trend(&mut self, symbol: usize, levels_per_second: u32) {
        self.trends.insert(symbol, Pacer::new(levels_per_second.into()));
    }

    pub fn act(&mut self, action: Action, symbol: usize, now: Duration) {
        let Self { market, log, schema, encode, damage, scratch, .. } = self;
        let is_trading = market.status(symbol) == Status::TRADING;
        let mut write = |event: Event<'_>| {
            if !is_trading {
                return;
            }
            let topic = Topic::new(event.symbol, event.stream());
            scratch.clear();
            encode(&event, *schema, scratch);
            let mut withheld = Withheld::FromNone;
            match damage.iter().position(|(target, _)| *target == topic).map(|at| damage.remove(at).1) {
                Some(Damage::Withhold(from)) => withheld = from,
                Some(Damage::Truncate) => scratch.truncate(scratch.len() / 2),
                None => {}
            }
            log.push(Entry { time: now, topic: Some(topic), withheld, payload: scratch[..].into() });
        };
        action(market, symbol, now.as_micros() as i64, &mut (&mut write as &mut dyn FnMut(Event<'_>)));
    }

    /// Spoils the topic's next message that no earlier fault is waiting for.
    pub(super) fn damage(&mut self, topic: Topic, damage: Damage) -> anyhow::Result<()> {
        anyhow::ensure!(self.damage.len() < 1000, "too many faults are waiting for a message to spoil");
        self.damage.push((topic, damage));
        Ok(())
    }

    pub fn clear_faults(&mut self) {
        self.schema = Schema::Current;
        self.quiet.fill(false);
        self.damage.clear();
        self.trends.clear();
    }

    pub fn send_to_all(&mut self, payload: Box<[u8]>, now: Duration) {
        self.log.push(Entry { time: now, topic: None, withheld: Withheld::FromNone, payload });
    }

    fn change(&mut self, action: Action, symbol: usize, now: Duration) {
        if !self.quiet[symbol] && self.market.status(symbol) == Status::TRADING {
            self.act(action, symbol, now);
        }
    }

    fn flush(&mut self, symbol: usize, now: Duration) {
        self.act(DIFF, symbol, now);
        self.act(DEPTH20, symbol, now);
    }
}

/// Turns elapsed time into numbered events.
struct Pacer {
    per_second: f64,
    owed: f64,
    done: usize,
}

impl Pacer {
    fn new(per_second: f64) -> Self {
        Self { per_second, owed: 0.0, done: 0 }
    }

    /// At most `most` events. After a stall it makes up for a tenth of a second, and forgives the rest.
    fn due(&mut self, elapsed: Duration, most: usize) -> std::ops::Range<usize> {
        self.owed = (self.owed + self.per_second * elapsed.as_secs_f64()).min(1.0 + self.per_second / 10.0);
        let count = (self.owed as usize).min(most);
        self.owed -= count as f64;
        self.done += count;
        self.done - count..self.done
    }
}
