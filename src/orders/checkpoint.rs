//! A session's place in its two sequences.

/// Where a session stands, to be stored and given to [`Options::resume`](super::Options::resume).
///
/// It covers exactly the events that `poll` has returned, even in the middle of a message with many fills. Store
/// it together with the position that those events led to. It is good for one key on one gateway host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    pub(super) next_outgoing: i64,
    /// Zero when the next logon must reset both sequences.
    pub(super) next_incoming: i64,
    /// Events of message `next_incoming` that have been returned already.
    pub(super) delivered: u32,
}

/// Marks the bytes as a checkpoint, and names their layout.
const TAG: [u8; 4] = *b"SBC1";
/// Far beyond any real number, and far enough from the end that counting on cannot overflow.
pub(super) const MAX_SEQUENCE: i64 = 1 << 62;

impl Checkpoint {
    /// From sequence numbers that other software kept. `None` unless both are positive.
    pub fn new(next_outgoing: i64, next_incoming: i64) -> Option<Self> {
        Self { next_outgoing, next_incoming, delivered: 0 }.checked().filter(|_| next_incoming > 0)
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

    /// A form for storage, which later releases will still read.
    pub fn to_bytes(&self) -> [u8; 24] {
        let mut bytes = [0; 24];
        bytes[..4].copy_from_slice(&TAG);
        bytes[4..8].copy_from_slice(&self.delivered.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.next_outgoing.to_le_bytes());
        bytes[16..].copy_from_slice(&self.next_incoming.to_le_bytes());
        bytes
    }

    /// `None` if the bytes did not come from [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (delivered, numbers) = bytes.strip_prefix(&TAG)?.split_first_chunk()?;
        let (next_outgoing, next_incoming) = numbers.split_first_chunk()?;
        Self {
            next_outgoing: i64::from_le_bytes(*next_outgoing),
            next_incoming: i64::from_le_bytes(next_incoming.try_into().ok()?),
            delivered: u32::from_le_bytes(*delivered),
        }
        .checked()
    }

    fn checked(self) -> Option<Self> {
        ((1..MAX_SEQUENCE).contains(&self.next_outgoing) && (0..MAX_SEQUENCE).contains(&self.next_incoming))
            .then_some(self)
    }
}
