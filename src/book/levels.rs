//! A price-level book in two sorted arrays.
//!
//! Each side keeps its best level last. Most changes fall near the best price, so a search from the end
//! is short, an insertion moves little, and the busy part stays in a few cache lines.

use crate::market::{RawLevel, Side};

/// Bids and asks by price. It allocates only when a side outgrows its capacity.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LevelBook {
    /// `(key, quantity)` by rising key; see [`key`].
    sides: [Vec<RawLevel>; 2],
}

impl LevelBook {
    /// An empty book with room for `levels` on each side. Its pages are touched now, so that none faults later.
    #[cfg(feature = "cli")]
    pub fn with_capacity(levels: usize) -> Self {
        let mut book = std::hint::black_box(Self { sides: std::array::from_fn(|_| vec![(-1, -1); levels]) });
        book.clear();
        book
    }

    /// Sets the quantity at a price. Zero removes the level, if there is one.
    #[inline]
    pub fn set(&mut self, side: Side, (price, qty): RawLevel) {
        let (levels, key) = (&mut self.sides[index(side)], key(side, price));
        match (search(levels, key, |level| level.0), qty) {
            (Ok(at), 0) => drop(levels.remove(at)),
            (Ok(at), _) => levels[at].1 = qty,
            (Err(_), 0) => {}
            (Err(at), _) => levels.insert(at, (key, qty)),
        }
    }

    /// Replaces one side with `levels`, in any order. Of two at one price the later counts.
    pub fn replace(&mut self, side: Side, levels: &[RawLevel]) {
        let ladder = &mut self.sides[index(side)];
        ladder.clear();
        ladder.extend(levels.iter().rev().map(|&(price, qty)| (key(side, price), qty)));
        // Snapshots come best first, so this is normally one pass that finds nothing to do.
        if !ladder.is_sorted_by(|worse, better| worse.0 < better.0) {
            ladder.sort_by_key(|level| level.0);
            ladder.dedup_by_key(|level| level.0);
        }
        ladder.retain(|level| level.1 != 0);
    }

    /// One side, best first.
    #[inline]
    pub fn levels(
        &self,
        side: Side,
    ) -> impl ExactSizeIterator<Item = RawLevel> + DoubleEndedIterator + Clone {
        self.sides[index(side)].iter().rev().map(move |&(stored, qty)| (key(side, stored), qty))
    }

    /// The best level of one side.
    #[inline]
    #[cfg(feature = "cli")]
    pub fn best(&self, side: Side) -> Option<RawLevel> {
        self.levels(side).next()
    }

    /// Fetches the best levels of both sides, where most changes fall.
    #[cfg(feature = "cli")]
    #[inline]
    pub fn prefetch_top(&self) {
        self.sides.iter().for_each(|levels| crate::cache::prefetch_last::<_, 24>(levels));
    }

    /// The quantity at a price: zero if there is no such level.
    #[inline]
    pub fn qty_at(&self, side: Side, price: i64) -> i64 {
        let levels = &self.sides[index(side)];
        search(levels, key(side, price), |level| level.0).map_or(0, |at| levels[at].1)
    }

    /// The first `count` of [`levels`](Self::levels). `take` would cost a test for each level.
    #[cfg(feature = "cli")]
    #[inline]
    pub fn best_levels(&self, side: Side, count: usize) -> impl Iterator<Item = RawLevel> {
        let levels = &self.sides[index(side)];
        let best = &levels[levels.len().saturating_sub(count)..];
        best.iter().rev().map(move |&(stored, qty)| (key(side, stored), qty))
    }

    /// How many levels of one side are at this price or better.
    #[cfg(feature = "cli")]
    pub fn count_to(&self, side: Side, price: i64) -> usize {
        let levels = &self.sides[index(side)];
        levels.len() - levels.partition_point(|level| level.0 < key(side, price))
    }

    /// Forgets all but the best `depth` levels of one side.
    #[cfg(feature = "cli")]
    pub fn truncate(&mut self, side: Side, depth: usize) {
        let levels = &mut self.sides[index(side)];
        levels.drain(..levels.len().saturating_sub(depth));
    }

    /// Empties both sides, and keeps their memory.
    #[cfg(feature = "cli")]
    pub fn clear(&mut self) {
        self.sides.iter_mut().for_each(Vec::clear);
    }
}

#[inline]
pub(super) fn index(side: Side) -> usize {
    usize::from(side == Side::Sell)
}

/// Maps prices so that better is greater on both sides. It is its own inverse and, unlike negation, total.
#[inline]
pub(super) fn key(side: Side, price: i64) -> i64 {
    if side == Side::Sell { !price } else { price }
}

/// Gallops back from the best level, then bisects: the cost grows with the distance from the top.
#[inline]
fn search<L>(levels: &[L], key: i64, key_of: impl Fn(&L) -> i64) -> Result<usize, usize> {
    let (mut end, mut span) = (levels.len(), 8);
    while end > span && key_of(&levels[end - span]) > key {
        end -= span;
        span *= 4;
    }
    let start = end.saturating_sub(span);
    levels[start..end].binary_search_by_key(&key, key_of).map(|at| start + at).map_err(|at| start + at)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_tree_map() {
        let mut random = fastrand::Rng::with_seed(3);
        for side in [Side::Buy, Side::Sell] {
            let (mut book, mut model, mut history) = (LevelBook::default(), BTreeMap::new(), Vec::new());
            for _ in 0..5_000 {
                let price =
                    [i64::MIN, i64::MAX].get(random.usize(..100)).copied().unwrap_or(random.i64(-400..400));
                let qty = random.i64(0..3);
                book.set(side, (price, qty));
                history.push((price, qty));
                model.insert(price, qty);
                assert_eq!(book.qty_at(side, price), qty);
            }
            let mut wanted = Vec::from_iter(model.into_iter().filter(|level| level.1 != 0));
            if side == Side::Buy {
                wanted.reverse();
            }
            assert_eq!(Vec::from_iter(book.levels(side)), wanted);

            for levels in [&history, &wanted] {
                let mut replaced = LevelBook::default();
                replaced.replace(side, levels);
                assert_eq!(replaced, book);
            }
        }
    }
}
