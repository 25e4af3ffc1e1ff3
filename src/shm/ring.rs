//! The stream: record `seq` lies in slot `seq % slots`, and `seq` is that slot's stamp.
//!
//! So the stamp alone tells a reader whether its next record is there, not yet there, or overwritten.
//! The reader touches no word but its slot's until it is lapped, and the writer never looks at a reader.

use super::seqlock::{self, BUSY, Word};
use crate::cache::prefetch;

/// A ring of slots of `N` words, borrowed from the segment.
pub struct Ring<'a, W, const N: usize> {
    /// A power of two in number.
    pub slots: &'a [[W; N]],
    /// The sequence number that the writer will use next. A hint for where to start; it may lag.
    pub head: &'a W,
}

/// What a reader finds at its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read<const N: usize> {
    /// A whole copy of the record asked for.
    Slot([u64; N]),
    /// It is not written yet, or is being written.
    Nothing,
    /// It was overwritten. Everything before `resume_at` counts as lost.
    Lapped {
        /// Where to go on.
        resume_at: u64,
    },
}

impl<W: Word, const N: usize> Ring<'_, W, N> {
    /// Publishes `slot`, whose first word is its sequence number: 1, 2, 3 and so on.
    #[cfg(feature = "cli")]
    #[inline(always)]
    pub fn write(&self, slot: &[u64; N]) {
        seqlock::write(self.slot(slot[0]), slot);
        self.head.set(slot[0] + 1, std::sync::atomic::Ordering::Release); // pairs with the fence in `latest`
    }

    /// Looks for record `seq`, and never waits.
    #[inline(always)]
    pub fn read(&self, seq: u64) -> Read<N> {
        let slot = self.slot(seq);
        // A slot is two cache lines. Asking for the second now spares a second trip to the writer's core.
        prefetch(&slot[N - 1]);
        let stamp = slot[0].get();
        if stamp == seq {
            seqlock::read(slot, seq).map_or_else(|| self.lapped(seq), Read::Slot)
        } else if stamp & !BUSY <= seq {
            Read::Nothing
        } else {
            self.lapped(seq)
        }
    }

    /// The position of the next record to be published. The tables reflect at least all but the last before it.
    pub fn latest(&self) -> u64 {
        let head = self.head.get();
        W::fence(std::sync::atomic::Ordering::Acquire);
        head.max(1)
    }

    /// The first record, or once the ring has wrapped, the oldest that is not about to be overwritten.
    pub fn oldest(&self) -> u64 {
        let (head, slots) = (self.latest(), self.slots.len() as u64);
        if head <= slots { 1 } else { head - slots + slots / 8 }
    }

    /// Resumes half a ring behind the writer. Further back, the reader would be lapped again at once.
    #[cold]
    fn lapped(&self, seq: u64) -> Read<N> {
        let slots = self.slots.len() as u64;
        Read::Lapped { resume_at: self.latest().max(seq + slots) - slots / 2 }
    }

    #[inline(always)]
    fn slot(&self, seq: u64) -> &[W; N] {
        &self.slots[seq as usize & (self.slots.len() - 1)]
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use std::sync::atomic::Ordering;

    use loom::sync::Arc;
    use loom::sync::atomic::AtomicU64;

    use super::*;

    impl Word for AtomicU64 {
        fn get(&self) -> u64 {
            self.load(Ordering::Relaxed)
        }
        fn set(&self, value: u64, order: Ordering) {
            self.store(value, order);
        }
        fn fence(order: Ordering) {
            loom::sync::atomic::fence(order);
        }
    }

    /// The same word with its fences removed, to show that the model can fail.
    #[derive(Default)]
    struct Unfenced(AtomicU64);

    impl Word for Unfenced {
        fn get(&self) -> u64 {
            self.0.get()
        }
        fn set(&self, value: u64, order: Ordering) {
            self.0.set(value, order);
        }
        fn fence(_: Ordering) {}
    }

    #[derive(Default)]
    struct TwoSlots<W>([[W; 3]; 2], W);

    impl<W> TwoSlots<W> {
        fn ring(&self) -> Ring<'_, W, 3> {
            Ring { slots: &self.0, head: &self.1 }
        }
    }

    fn record(seq: u64) -> [u64; 3] {
        [seq, seq * 10, seq * 100]
    }

    /// The writer laps slot 1 while the reader takes two looks.
    fn model<W: Word + Default + 'static>() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let shared = Arc::new(TwoSlots::<W>::default());
            let readers = shared.clone();
            let reader = loom::thread::spawn(move || {
                let mut next = 1;
                for _ in 0..2 {
                    match readers.ring().read(next) {
                        Read::Slot(copy) => {
                            assert_eq!(copy, record(next), "torn");
                            next += 1;
                        }
                        Read::Lapped { resume_at } => {
                            assert!(next == 1 && (2..=3).contains(&resume_at), "{next} to {resume_at}");
                            next = resume_at;
                        }
                        Read::Nothing => {}
                    }
                }
            });
            let writer =
                loom::thread::spawn(move || (1..=3).for_each(|seq| shared.ring().write(&record(seq))));
            reader.join().unwrap();
            writer.join().unwrap();
        });
    }

    #[test]
    fn no_interleaving_or_reordering_tears_a_record() {
        model::<AtomicU64>();
    }

    #[test]
    #[should_panic(expected = "torn")]
    fn without_the_fences_the_model_finds_a_tear() {
        model::<Unfenced>();
    }

    #[test]
    fn a_writer_that_died_mid_slot_hangs_nobody() {
        let shared = TwoSlots::<std::sync::atomic::AtomicU64>::default();
        shared.0[1][0].store(1 | BUSY, Ordering::Relaxed);
        assert_eq!(shared.ring().read(1), Read::Nothing);
        shared.0[1][0].store(3 | BUSY, Ordering::Relaxed);
        assert_eq!(shared.ring().read(1), Read::Lapped { resume_at: 2 });
    }
}
