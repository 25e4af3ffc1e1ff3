//! A cell of words under one stamp: the only synchronisation in the segment.
//!
//! Word 0 is the stamp. Each write gives it a value that it never had before, first with [`BUSY`] set
//! and then without. Every word is an atomic, because a plain or volatile copy that races with a store is
//! undefined behaviour even if its result is thrown away. Readers use relaxed loads and fences alone,
//! which is all that Rust allows on read-only memory.
//!
//! Why a copy that passes is whole, on aarch64 as on x86:
//!
//! - **Nothing older.** The reader saw the final stamp, stored with release (W2), and then fenced (R1).
//!   So every payload store of that write happens before the reader's loads.
//! - **Nothing newer.** Had a load seen a payload store of a later write, that write's fence (W1) would
//!   synchronise with the reader's second fence (R2). Its busy stamp, stored before W1, would then be
//!   visible to the second look at the stamp, which would differ from the first.
//!
//! A writer that dies between W1 and W2 leaves the stamp busy for ever. Nothing here waits for it: the caller
//! sees `BUSY`, and finds out by other means whether the writer is still running.

use std::sync::atomic::{self, AtomicU64, Ordering};

/// Set in a stamp while its cell is being written.
pub const BUSY: u64 = 1 << 63;

/// A shared word. The model checker substitutes its own, so that it checks this very code.
pub trait Word {
    /// A relaxed load.
    fn get(&self) -> u64;
    /// A store.
    #[cfg(feature = "cli")]
    fn set(&self, value: u64, order: Ordering);
    /// A fence among words of this type.
    fn fence(order: Ordering);
}

impl Word for AtomicU64 {
    #[inline(always)]
    fn get(&self) -> u64 {
        self.load(Ordering::Relaxed)
    }

    #[cfg(feature = "cli")]
    #[inline(always)]
    fn set(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline(always)]
    fn fence(order: Ordering) {
        atomic::fence(order);
    }
}

/// Writes a cell: `value[0]` is its new stamp, the rest its payload. One thread only may do this.
#[cfg(feature = "cli")]
#[inline(always)]
pub fn write<W: Word, const N: usize>(cell: &[W; N], value: &[u64; N]) {
    write_with(&cell[0], value[0], || {
        for index in 1..N {
            cell[index].set(value[index], Ordering::Relaxed);
        }
    });
}

/// The same, for a payload that `store_payload` stores piecemeal.
#[cfg(feature = "cli")]
#[inline(always)]
pub fn write_with<W: Word>(stamp_word: &W, stamp: u64, store_payload: impl FnOnce()) {
    stamp_word.set(stamp | BUSY, Ordering::Relaxed);
    W::fence(Ordering::Release); // W1, pairs with R2
    store_payload();
    stamp_word.set(stamp, Ordering::Release); // W2, pairs with R1
}

/// Copies a cell whose stamp was just seen to be `stamp`. `None` means that a write got in the way.
#[inline(always)]
pub fn read<W: Word, const N: usize>(cell: &[W; N], stamp: u64) -> Option<[u64; N]> {
    W::fence(Ordering::Acquire); // R1, pairs with W2
    let mut copy = [stamp; N];
    for index in 1..N {
        copy[index] = cell[index].get();
    }
    W::fence(Ordering::Acquire); // R2, pairs with W1
    (cell[0].get() == stamp).then_some(copy)
}

/// The cell of `N` words that starts at word `at`.
#[inline(always)]
pub fn cell<W, const N: usize>(words: &[W], at: usize) -> &[W; N] {
    words[at..].first_chunk().expect("the layout was checked against the mapping")
}
