//! A session's place in its two sequences.
//!
//! Both stored forms are little-endian, and the tag names the layout.
//!
//! ```text
//! 0     4           8               16              24              32               40             48
//! │ tag │ delivered │ next_outgoing │ next_incoming │ anchor number │  fingerprint   │ confirmed_ns │
//! ├──────────────────── SBC1 ───────────────────────┤
//! ├──────────────────── SBC2, with 0 for no fingerprint and i64::MIN for no time ───────────────────┤
//! ```

use std::num::NonZeroU64;

use crate::market::NULL;

/// Where a session stands, to be stored and given to [`Options::resume`](super::Options::resume).
///
/// It covers exactly the events that `poll` has returned, even in the middle of a message with many fills. Store
/// it together with the position that those events led to. It is good for one key on one gateway host.
///
/// Checkpoints are equal if they stand at the same numbers, whatever their dates.
#[derive(Clone, Copy, Debug, Eq)]
pub struct Checkpoint {
    pub(super) next_outgoing: i64,
    /// Zero when the next logon must reset both sequences.
    pub(super) next_incoming: i64,
    /// Events of message `next_incoming` that have been returned already.
    pub(super) delivered: u32,
    pub(super) anchor: Anchor,
}

/// What tells the gateway's numbers from the same numbers after a reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Anchor {
    /// The session has had no report under a higher number, nor under this one unless it has a fingerprint.
    pub sequence: i64,
    pub fingerprint: Option<NonZeroU64>,
    /// When the numbers were last known to be the gateway's current ones.
    pub confirmed_ns: Option<i64>,
}

const SHORT_TAG: [u8; 4] = *b"SBC1";
const DATED_TAG: [u8; 4] = *b"SBC2";
/// Far beyond any real number, and far enough from the end that counting on cannot overflow.
pub(super) const MAX_SEQUENCE: i64 = 1 << 62;

impl Checkpoint {
    /// From sequence numbers that other software kept. `None` unless both are positive.
    pub fn new(next_outgoing: i64, next_incoming: i64) -> Option<Self> {
        Self { next_outgoing, next_incoming, delivered: 0, anchor: Anchor::undated(next_incoming) }
            .checked()
            .filter(|_| next_incoming > 0)
    }

    /// The number of the next message to the gateway.
    pub fn next_outgoing(&self) -> i64 {
        self.next_outgoing
    }

    /// The number of the first gateway message that has not been delivered in full, or `None` if the next logon
    /// resets the sequences.
    pub fn next_incoming(&self) -> Option<i64> {
        (self.next_incoming > 0).then_some(self.next_incoming)
    }

    /// The form to store, which later releases will still read. It lets the resumed session notice a sequence reset.
    pub fn to_dated_bytes(&self) -> [u8; 48] {
        let Anchor { sequence, fingerprint, confirmed_ns } = self.anchor;
        let anchor =
            [sequence, fingerprint.map_or(0, |hash| hash.get().cast_signed()), confirmed_ns.unwrap_or(NULL)];
        let mut bytes = [0; 48];
        bytes[..24].copy_from_slice(&self.to_bytes());
        bytes[..4].copy_from_slice(&DATED_TAG);
        bytes[24..].copy_from_slice(anchor.map(i64::to_le_bytes).as_flattened());
        bytes
    }

    /// A shorter form that holds only the numbers, and which every release reads.
    ///
    /// **A session resumed from it cannot notice a sequence reset once the new numbers have passed these**, and
    /// then loses fills with no [`Missed`](super::Event::Missed). Prefer [`to_dated_bytes`](Self::to_dated_bytes).
    pub fn to_bytes(&self) -> [u8; 24] {
        let mut bytes = [0; 24];
        bytes[..4].copy_from_slice(&SHORT_TAG);
        bytes[4..8].copy_from_slice(&self.delivered.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.next_outgoing.to_le_bytes());
        bytes[16..].copy_from_slice(&self.next_incoming.to_le_bytes());
        bytes
    }

    /// `None` unless the bytes came from [`to_dated_bytes`](Self::to_dated_bytes) or [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&tag, rest) = bytes.split_first_chunk()?;
        let (&delivered, rest) = rest.split_first_chunk()?;
        let (&[next_outgoing, next_incoming, ref anchor @ ..], []) = rest.as_chunks() else { return None };
        let [next_outgoing, next_incoming] = [next_outgoing, next_incoming].map(i64::from_le_bytes);
        let anchor = match (tag, anchor) {
            (SHORT_TAG, []) => Anchor::undated(next_incoming),
            (DATED_TAG, &[sequence, fingerprint, confirmed_ns]) => Anchor {
                sequence: i64::from_le_bytes(sequence),
                fingerprint: NonZeroU64::new(u64::from_le_bytes(fingerprint)),
                confirmed_ns: Some(i64::from_le_bytes(confirmed_ns)).filter(|&time_ns| time_ns != NULL),
            },
            _ => return None,
        };
        Self { next_outgoing, next_incoming, delivered: u32::from_le_bytes(delivered), anchor }.checked()
    }

    fn checked(self) -> Option<Self> {
        let is_valid = (1..MAX_SEQUENCE).contains(&self.next_outgoing)
            && (0..MAX_SEQUENCE).contains(&self.next_incoming)
            && (self.next_incoming.min(1)..=self.next_incoming).contains(&self.anchor.sequence);
        is_valid.then_some(self)
    }
}

/// Leaves out the anchor, so that a checkpoint equals what comes back from either stored form.
impl PartialEq for Checkpoint {
    fn eq(&self, other: &Self) -> bool {
        self.to_bytes() == other.to_bytes()
    }
}

impl Anchor {
    fn undated(next_incoming: i64) -> Self {
        Self { sequence: next_incoming, ..Self::default() }
    }

    /// Gives up comparing anything before `sequence`.
    pub fn restart_at(&mut self, sequence: i64) {
        (self.sequence, self.fingerprint) = (sequence, None);
    }
}
