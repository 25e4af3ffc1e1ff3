//! From ids to small values. It allocates only to grow beyond the capacity that it was made with.

use crate::book::orders::{memory, mix};

#[derive(Debug)]
pub(super) struct IdMap<T> {
    /// At most half full, so that probes are short and always end.
    slots: Vec<Option<(i64, T)>>,
    len: usize,
}

impl<T: Copy> IdMap<T> {
    pub fn with_capacity(capacity: usize) -> Self {
        let slots = (2 * capacity).next_power_of_two();
        Self { slots: memory::table(None, slots, slots), len: 0 }
    }

    #[inline]
    pub fn get(&self, id: i64) -> Option<T> {
        self.slots[self.position(id)].map(|(_, value)| value)
    }

    #[inline]
    pub fn prefetch(&self, id: i64) {
        crate::cache::prefetch(&self.slots[self.home_slot(id)]);
    }

    /// Adds or replaces.
    pub fn insert(&mut self, id: i64, value: T) {
        let position = self.position(id);
        self.len += usize::from(self.slots[position].replace((id, value)).is_none());
        if 2 * self.len > self.slots.len() {
            let old = std::mem::replace(self, Self::with_capacity(self.slots.len()));
            old.slots.into_iter().flatten().for_each(|(id, value)| self.insert(id, value));
        }
    }

    /// Removes the id unless it has been given another value since, and says whether it did.
    pub fn remove_entry(&mut self, id: i64, value: T) -> bool
    where
        T: PartialEq,
    {
        let is_current = self.get(id) == Some(value);
        if is_current {
            self.remove(id);
        }
        is_current
    }

    pub fn remove(&mut self, id: i64) {
        let (mut position, mask) = (self.position(id), self.slots.len() - 1);
        if self.slots[position].take().is_none() {
            return;
        }
        self.len -= 1;
        // The entries behind it may have probed past its slot, so each is placed again.
        while let Some((other, value)) = self.slots[(position + 1) & mask].take() {
            let new_position = self.position(other);
            self.slots[new_position] = Some((other, value));
            position += 1;
        }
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

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn it_agrees_with_a_hash_map_through_removals_and_growth() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (mut map, mut model) = (IdMap::with_capacity(1), HashMap::new());
            for step in 0..500 {
                let id = rng.i64(-30..30);
                if rng.bool() {
                    map.insert(id, step);
                    model.insert(id, step);
                } else {
                    map.remove(id);
                    model.remove(&id);
                }
                assert!((-30..30).all(|id| map.get(id) == model.get(&id).copied()), "seed {seed}");
            }
            assert!(map.len == model.len() && map.slots.len() <= 128);
        }
    }
}
