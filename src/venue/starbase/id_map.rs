//! From the venue's ids to positions in a table, in fixed memory. Nothing is ever removed.

use crate::book::orders::{memory, mix};

#[derive(Debug)]
pub(super) struct IdMap<T> {
    slots: Vec<Option<(i64, T)>>,
    free_entries: usize,
}

impl<T: Copy> IdMap<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        // At most half full, so that probes are short and always end.
        let slots = (2 * capacity).next_power_of_two();
        Self { slots: memory::table(None, slots, slots), free_entries: capacity }
    }

    #[inline]
    pub fn get(&self, id: i64) -> Option<T> {
        self.slots[self.position(id)].map(|(_, value)| value)
    }

    #[inline]
    pub fn prefetch(&self, id: i64) {
        crate::cache::prefetch(&self.slots[self.home_slot(id)]);
    }

    pub fn is_full(&self) -> bool {
        self.free_entries == 0
    }

    /// Adds or replaces. A full map takes no new id.
    pub fn insert(&mut self, id: i64, value: T) {
        let position = self.position(id);
        if self.slots[position].is_none() {
            let Some(free_entries) = self.free_entries.checked_sub(1) else { return };
            self.free_entries = free_entries;
        }
        self.slots[position] = Some((id, value));
    }

    #[inline]
    fn position(&self, id: i64) -> usize {
        let mask = self.slots.len() - 1;
        let mut position = self.home_slot(id);
        while self.slots[position].is_some_and(|(other, _)| other != id) {
            position = (position + 1) & mask;
        }
        position
    }

    /// Instruments are listed in runs, so four ids in a row share a cache line.
    #[inline]
    fn home_slot(&self, id: i64) -> usize {
        (mix(id as u64 >> 2) << 2 | id as u64 & 3) as usize & (self.slots.len() - 1)
    }
}
