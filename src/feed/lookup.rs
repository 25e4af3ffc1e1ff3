//! From a symbol's bytes to its position, in the same few instructions for ten symbols as for thousands.

use std::hint::cold_path;

/// The longest name that a [`Key`] holds whole.
const WHOLE_BYTES: usize = 16;
/// So sparse that a search almost always ends at its first slot, which keeps its branch predictable.
const SLOTS_PER_NAME: usize = 16;
const EMPTY: u16 = u16::MAX;

/// An open-addressed table of names. A change of names makes a new one.
pub struct Lookup {
    slots: Box<[u16]>,
    shift: u32,
    keys: Box<[Key]>,
    names: Box<[Box<[u8]>]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key {
    words: [u64; 2],
    len: usize,
}

impl Lookup {
    /// `names` are by position. `None` is a position that is never found.
    pub fn new<'a>(names: impl Iterator<Item = Option<&'a str>>) -> Self {
        let (is_present, names): (Vec<bool>, Vec<Box<[u8]>>) =
            names.map(|name| (name.is_some(), name.unwrap_or_default().as_bytes().into())).unzip();
        assert!(names.len() < EMPTY.into());
        let size = (names.len().max(1) * SLOTS_PER_NAME).next_power_of_two();
        let (mut slots, shift) = (vec![EMPTY; size], u64::BITS - size.ilog2());
        let keys: Box<[Key]> = names.iter().map(|name| Key::new(name)).collect();
        for (position, key) in keys.iter().enumerate().filter(|(position, _)| is_present[*position]) {
            let mut at = key.home(shift);
            while slots[at] != EMPTY {
                at = (at + 1) % size;
            }
            slots[at] = position as u16;
        }
        Self { slots: slots.into(), shift, keys, names: names.into() }
    }

    #[inline(always)]
    pub fn find(&self, name: &[u8]) -> Option<usize> {
        let key = Key::new(name);
        let mut at = key.home(self.shift);
        loop {
            let position = usize::from(*self.slots.get(at)?);
            if *self.keys.get(position)? == key && (key.len <= WHOLE_BYTES || *self.names[position] == *name)
            {
                return Some(position);
            }
            cold_path();
            at = (at + 1) & (self.slots.len() - 1);
        }
    }
}

impl Key {
    /// Four overlapping loads cover 4 to 16 bytes without a branch on the length.
    #[inline(always)]
    fn new(name: &[u8]) -> Self {
        let len = name.len();
        if len < 4 {
            cold_path();
            return Self { words: [name.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), 0], len };
        }
        let load =
            |at: usize| name[at..].first_chunk().map_or(0, |&bytes| u64::from(u32::from_le_bytes(bytes)));
        let inset = (len >> 3) << 2;
        Self { words: [load(0) | load(inset) << 32, load(len - 4) | load(len - 4 - inset) << 32], len }
    }

    #[inline(always)]
    fn home(self, shift: u32) -> usize {
        let [front, back] = self.words;
        let mixed =
            front.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(back.wrapping_mul(0xc2b2_ae3d_27d4_eb4f));
        (mixed >> shift) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_in_any_one_byte_or_in_length_are_told_apart() {
        let variants = |len: usize, mark: &'static str| {
            (0..len).map(move |at| format!("{}{mark}{}", "A".repeat(at), "A".repeat(len - 1 - at)))
        };
        let names = Vec::from_iter((1..40).flat_map(|len| variants(len, "B").chain(["A".repeat(len)])));
        let lookup = Lookup::new(names.iter().map(|name| Some(name.as_str())));
        for (position, name) in names.iter().enumerate() {
            assert_eq!(lookup.find(name.as_bytes()), Some(position));
        }
        for stranger in (1..40).flat_map(|len| variants(len, "C")).chain([String::new(), "A".repeat(255)]) {
            assert_eq!(lookup.find(stranger.as_bytes()), None);
        }
    }
}
