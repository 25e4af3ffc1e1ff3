//! Repeating groups of a checked message.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::wire::{Cursor, Shape, View};

/// A repeating group whose entries are views of type `E`. Every entry has been checked.
#[derive(Clone, Copy)]
pub struct Group<'a, E> {
    bytes: &'a [u8],
    count: usize,
    shape: Shape,
    entry: PhantomData<E>,
}

impl<'a, E: View<'a>> Group<'a, E> {
    /// The number of entries.
    #[inline]
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether there are no entries. A group that the message's version lacks is empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// The entries, in wire order.
    #[inline]
    pub fn iter(&self) -> Entries<'a, E> {
        Entries(*self)
    }

    /// `bytes` must hold exactly `count` valid entries.
    #[inline]
    pub(super) fn new(bytes: &'a [u8], count: usize, shape: Shape) -> Self {
        Self { bytes, count, shape, entry: PhantomData }
    }
}

impl<'a, E: View<'a>> Default for Group<'a, E> {
    #[inline]
    fn default() -> Self {
        Self::new(&[], 0, Shape::new(0, 0))
    }
}

impl<'a, E: View<'a>> IntoIterator for Group<'a, E> {
    type Item = E;
    type IntoIter = Entries<'a, E>;

    #[inline]
    fn into_iter(self) -> Entries<'a, E> {
        Entries(self)
    }
}

impl<'a, E: View<'a> + fmt::Debug> fmt::Debug for Group<'a, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// An iterator over the entries of a [`Group`].
#[derive(Clone)]
pub struct Entries<'a, E>(Group<'a, E>);

impl<'a, E: View<'a>> Iterator for Entries<'a, E> {
    type Item = E;

    #[inline(always)]
    fn next(&mut self) -> Option<E> {
        let group = &mut self.0;
        // Entries that always occupy bytes end with the bytes, which saves the loop a second test.
        if !E::HAS_FIXED_FIELDS && group.count == 0 {
            return None;
        }
        let mut cursor = Cursor::new(group.bytes);
        let entry = E::read(&mut cursor, group.shape).ok()?;
        group.bytes = cursor.rest();
        group.count -= 1;
        Some(entry)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.0.count, Some(self.0.count))
    }
}

impl<'a, E: View<'a>> ExactSizeIterator for Entries<'a, E> {}

impl<'a, E: View<'a>> FusedIterator for Entries<'a, E> {}

impl<'a, E: View<'a> + fmt::Debug> fmt::Debug for Entries<'a, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
