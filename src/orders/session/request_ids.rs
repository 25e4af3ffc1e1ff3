//! Request ids that differ from those of every other session.
//!
//! The gateway copies some answers to the session that placed the order, with the id of the session that asked. An
//! id is the time in nanoseconds, so that ids rise across restarts, with the session's tag as its low 16 bits.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::orders::RequestId;

/// About 66 µs. Ids run ahead of the clock only while requests come faster than that.
const STEP_NS: i64 = 1 << u16::BITS;

pub(super) struct RequestIds {
    /// Its low bits are always the tag.
    last: i64,
}

impl RequestIds {
    /// Tags count up within a process, from a random start. Nothing else tells sessions apart: hosts A and B take
    /// the same key, and two containers may have the same process id.
    pub fn new() -> Self {
        static RANDOM: LazyLock<RandomState> = LazyLock::new(RandomState::new);
        static SESSIONS: AtomicU16 = AtomicU16::new(0);
        // A forked process inherits both statics.
        let first_tag = RANDOM.hash_one(std::process::id()) as u16;
        Self { last: first_tag.wrapping_add(SESSIONS.fetch_add(1, Ordering::Relaxed)).into() }
    }

    #[inline(always)]
    pub fn next(&self, now_ns: i64) -> RequestId {
        let tag = self.last & (STEP_NS - 1);
        RequestId((now_ns & -STEP_NS | tag).max(self.last + STEP_NS))
    }

    #[inline(always)]
    pub fn commit(&mut self, id: RequestId) {
        self.last = id.0;
    }
}
