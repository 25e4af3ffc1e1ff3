//! Sorted arrays of price levels, carved from one preallocated pool.
//!
//! A side keeps its best level last, in a block whose size is a power of two. The levels float within the
//! block, so that a change at either end moves little: trading works at the top, and a snapshot at the bottom.
//! Prices lie in an array of their own, so that a search reads a third of the cache lines.

use std::hint::select_unpredictable;

use super::index::NONE;
use super::memory;

const MIN_CLASS: u32 = 2;
const FIXED_STEPS: [usize; 6] = [32, 16, 8, 4, 2, 1];

/// The orders at one price.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Level {
    pub qty: i64,
    /// The order that is matched first. In a free block's first level, the next free block.
    pub head: u32,
    pub tail: u32,
}

/// Where one side's levels lie in the pool.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ladder {
    start: u32,
    len: u32,
    block: u32,
    capacity: u32,
}

/// Storage for every ladder.
#[derive(Debug)]
pub(super) struct LevelPool {
    /// Prices, mapped so that better is greater. In step with `levels`.
    keys: Vec<i64>,
    levels: Vec<Level>,
    /// Everything from here up has never been handed out.
    unused_from: usize,
    /// The first free block of each size.
    free: [u32; 32],
}

impl Ladder {
    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    fn range(&self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }
}

impl LevelPool {
    /// Room for a level an order, and as much again for the slack in blocks. Few books need the second half.
    pub fn for_orders(max_orders: usize) -> Self {
        let capacity = 2 * max_orders + (8 << MIN_CLASS);
        let levels = memory::table(Level::default(), max_orders, capacity);
        Self { keys: memory::table(0, max_orders, capacity), levels, unused_from: 0, free: [NONE; _] }
    }

    /// What [`for_orders`](Self::for_orders) touches at once.
    #[cfg(feature = "cli")]
    pub fn min_bytes(max_orders: usize) -> usize {
        max_orders * (size_of::<Level>() + size_of::<i64>())
    }

    /// Worst first.
    #[inline]
    pub fn keys(&self, ladder: &Ladder) -> &[i64] {
        &self.keys[ladder.range()]
    }

    /// Worst first.
    #[inline]
    pub fn levels(&self, ladder: &Ladder) -> &[Level] {
        &self.levels[ladder.range()]
    }

    #[inline]
    pub fn level_mut(&mut self, ladder: &Ladder, at: usize) -> &mut Level {
        &mut self.levels[ladder.start as usize + at]
    }

    /// The position of the level with `key`, or the one where it belongs.
    ///
    /// The best 63 levels take a fixed number of steps, so that there is no branch to mispredict.
    #[inline(always)]
    pub fn find(&self, ladder: &Ladder, key: i64) -> Result<usize, usize> {
        let keys = self.keys(ladder);
        let mut at = keys.len();
        for step in FIXED_STEPS {
            let probe = at.saturating_sub(step);
            at = select_unpredictable(keys.get(probe).is_some_and(|&other| other >= key), probe, at);
        }
        if keys.len() - at == FIXED_STEPS.iter().sum::<usize>() {
            at = keys[..at].partition_point(|&other| other < key);
        }
        if keys.get(at) == Some(&key) { Ok(at) } else { Err(at) }
    }

    /// Adds a level with no orders. `None` if the pool is exhausted.
    #[inline]
    pub fn insert(&mut self, ladder: &mut Ladder, at: usize, key: i64) -> Option<()> {
        let downwards = at < ladder.len() / 2;
        let room_below = ladder.start > ladder.block;
        let room_above = ladder.start + ladder.len < ladder.block + ladder.capacity;
        if !(if downwards { room_below } else { room_above }) {
            self.make_room(ladder)?;
        }
        let range = ladder.range();
        if downwards {
            self.shift(range.start..range.start + at, range.start - 1);
            ladder.start -= 1;
        } else {
            self.shift(range.start + at..range.end, range.start + at + 1);
        }
        ladder.len += 1;
        self.keys[ladder.start as usize + at] = key;
        *self.level_mut(ladder, at) = Level { qty: 0, head: NONE, tail: NONE };
        Some(())
    }

    #[inline]
    pub fn remove(&mut self, ladder: &mut Ladder, at: usize) {
        let range = ladder.range();
        if at < ladder.len() / 2 {
            self.shift(range.start..range.start + at, range.start + 1);
            ladder.start += 1;
        } else {
            self.shift(range.start + at + 1..range.end, range.start + at);
        }
        ladder.len -= 1;
        if ladder.len <= ladder.capacity / 8 {
            self.shrink(ladder);
        }
    }

    #[inline]
    fn shift(&mut self, from: std::ops::Range<usize>, to: usize) {
        self.keys.copy_within(from.clone(), to);
        self.levels.copy_within(from, to);
    }

    /// Leaves a free place at both ends.
    #[cold]
    fn make_room(&mut self, ladder: &mut Ladder) -> Option<()> {
        let spare = ladder.capacity - ladder.len;
        if spare < (ladder.capacity / 8).max(2) {
            return self.move_to_new_block(ladder, (2 * ladder.capacity).max(1 << MIN_CLASS));
        }
        let start = ladder.block + spare / 2;
        self.shift(ladder.range(), start as usize);
        ladder.start = start;
        Some(())
    }

    #[cold]
    fn shrink(&mut self, ladder: &mut Ladder) {
        if ladder.len == 0 {
            self.free_block(std::mem::take(ladder));
        } else {
            // With no smaller block to be had, it stays where it is.
            let _ = self.move_to_new_block(ladder, ladder.capacity / 2);
        }
    }

    fn move_to_new_block(&mut self, ladder: &mut Ladder, capacity: u32) -> Option<()> {
        let block = self.allocate_block(capacity.ilog2())?;
        let moved = Ladder { start: block + (capacity - ladder.len) / 2, len: ladder.len, block, capacity };
        self.shift(ladder.range(), moved.start as usize);
        self.free_block(std::mem::replace(ladder, moved));
        Some(())
    }

    fn allocate_block(&mut self, class: u32) -> Option<u32> {
        let block = *self.free.get(class as usize)?;
        if block != NONE {
            self.free[class as usize] = self.levels[block as usize].head;
            return Some(block);
        }
        let end = self.unused_from + (1 << class);
        if end <= self.levels.capacity() {
            self.levels.resize(end.max(self.levels.len()), Level::default());
            self.keys.resize(self.levels.len(), 0);
            return Some(std::mem::replace(&mut self.unused_from, end) as u32);
        }
        let block = self.allocate_block(class + 1)?;
        self.free_block(Ladder { block: block + (1 << class), capacity: 1 << class, ..Ladder::default() });
        Some(block)
    }

    fn free_block(&mut self, Ladder { block, capacity, .. }: Ladder) {
        if let Some(class) = capacity.checked_ilog2() {
            self.levels[block as usize].head = std::mem::replace(&mut self.free[class as usize], block);
        }
    }
}
