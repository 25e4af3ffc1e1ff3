//! Random order flow against one book.

use fastrand::Rng;

use super::side::{Side, scale};
use super::{Listing, Trade};

pub(super) const BIDS: usize = 0;
pub(super) const ASKS: usize = 1;

/// A book that is never crossed, has no empty side, and holds at most `depth` levels a side.
#[derive(Clone)]
pub(super) struct Flow {
    pub listing: Listing,
    pub sides: [Side; 2],
    pub update_id: i64,
    pub last_trade_id: i64,
    /// The executions of the latest change.
    pub trades: Vec<Trade>,
    depth: usize,
    rng: Rng,
}

impl Flow {
    pub fn new(listing: Listing, depth: usize, mut rng: Rng) -> Self {
        // Update ids pass 32 bits, as they do at the venue.
        let (update_id, last_trade_id) =
            (rng.i64(5_000_000_000..60_000_000_000), rng.i64(1_000..4_000_000_000));
        let opening = listing.opening_ticks;
        let sides = Default::default();
        let mut flow = Self { listing, sides, update_id, last_trade_id, trades: Vec::new(), depth, rng };
        for (side, best) in [(BIDS, -opening), (ASKS, opening + 1)] {
            flow.place(side, best);
            flow.refill(side, depth);
            flow.sides[side].take_unsent(&flow.listing);
        }
        flow
    }

    /// Makes one change, under one new update id.
    pub fn change(&mut self) {
        self.update_id += 1;
        self.trades.clear();
        let side = self.rng.usize(..2);
        let (best, _) = self.sides[side].at(0);
        let spread = best + self.sides[1 - side].at(0).0;
        match self.rng.u8(..100) {
            0..20 => self.execute(),
            20..45 if spread > 1 => {
                let improvement = self.rng.i64(1..spread);
                self.place(side, best - improvement);
            }
            20..65 => self.place(side, best),
            65..90 => {
                let (rank, _) = self.pick(side);
                let behind = self.rng.i64(0..=1);
                self.place(side, rank + behind);
            }
            _ if self.sides[side].len() > 1 => {
                let (rank, _) = self.pick(side);
                self.sides[side].set(rank, 0);
            }
            _ => self.place(side, best),
        }
        self.restore_depth();
    }

    /// Under one new update id, an order buys the whole best ask and rests at its price.
    pub fn rise(&mut self) {
        self.update_id += 1;
        self.trades.clear();
        self.refill(ASKS, 2);
        let (rank, resting) = self.sides[ASKS].at(0);
        self.fill(ASKS, resting);
        self.place(BIDS, -rank);
        // Or the order flow would pull the price back.
        self.listing.opening_ticks = rank;
        self.restore_depth();
    }

    /// Under one new update id, moves every level to a price that a doubled tick allows.
    pub fn align_to_double_tick(&mut self) {
        self.update_id += 1;
        self.trades.clear();
        self.sides.iter_mut().for_each(Side::align_to_even_ranks);
    }

    fn restore_depth(&mut self) {
        for side in [BIDS, ASKS] {
            while self.sides[side].len() > self.depth {
                let (worst, _) = self.sides[side].at(usize::MAX);
                self.sides[side].set(worst, 0);
            }
            self.refill(side, self.depth - self.depth / 8);
        }
    }

    /// One aggressive order. It leans towards the opening price, which keeps prices in range for ever.
    fn execute(&mut self) {
        let opening = self.listing.opening_ticks as f64;
        let drift = (self.sides[ASKS].at(0).0 as f64 - opening) / opening;
        let side = if self.rng.f64() < 0.5 + 10.0 * drift { BIDS } else { ASKS };
        let fills = if self.rng.u8(..4) == 0 { self.rng.usize(2..=6) } else { 1 };
        for _ in 0..fills {
            let (rank, resting) = self.sides[side].at(0);
            let available = resting - i64::from(self.sides[side].len() == 1);
            let steps = (self.size() / 2 + 1).min(available);
            if steps == 0 {
                return self.place(side, rank);
            }
            self.fill(side, steps);
        }
    }

    /// Trades `steps` of the side's best level.
    fn fill(&mut self, side: usize, steps: i64) {
        let (rank, resting) = self.sides[side].at(0);
        self.sides[side].set(rank, resting - steps);
        self.last_trade_id += 1;
        let fill = scale((rank, steps), &self.listing);
        let (id, buyer_is_maker) = (self.last_trade_id, side == BIDS);
        self.trades.push(Trade { id, price: fill.price, qty: fill.qty, buyer_is_maker });
    }

    /// Gives a level a new size. Bids stop at one tick.
    fn place(&mut self, side: usize, rank: i64) {
        let steps = self.size();
        self.sides[side].set(if side == BIDS { rank.min(-1) } else { rank }, steps);
    }

    fn refill(&mut self, side: usize, levels: usize) {
        while self.sides[side].len() < levels {
            let rank = self.sides[side].at(usize::MAX).0 + self.rng.i64(1..=2);
            if side == BIDS && rank >= 0 {
                return;
            }
            self.place(side, rank);
        }
    }

    /// Any level, more likely one near the top.
    fn pick(&mut self, side: usize) -> (i64, i64) {
        let reach = self.rng.usize(1..=self.sides[side].len());
        self.sides[side].at(self.rng.usize(..reach))
    }

    fn size(&mut self) -> i64 {
        let most = self.rng.i64(1..=4 * self.listing.typical_steps);
        self.rng.i64(1..=most)
    }
}
