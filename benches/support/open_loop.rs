//! Latency under Poisson arrivals.
//!
//! Each message is timed from when it should have been sent. So a stall counts against every message that it
//! delays, and not only against the one that met it.

use std::time::Duration;

use spinfeed::client::{Client, Poll};
use spinfeed::internals::shm::realtime_ns;
use spinfeed::market::{Kind, Record};

use super::stats::Samples;
use super::venue::PATIENCE;

pub const MESSAGES_PER_SECOND: f64 = 20_000.0;
/// These come first, and are not counted.
pub const WARM_UP_MESSAGES: usize = 50;
pub const MESSAGES: usize = WARM_UP_MESSAGES + 250;

/// One round's times, in nanoseconds.
pub struct Latency {
    /// From when the venue should have sent a message until its record was published.
    pub send_to_publish: Samples,
    /// From the return of the handler's read.
    pub read_to_publish: Samples,
}

/// When each of `count` messages is due.
pub fn arrivals(per_second: f64, count: usize, seed: u64) -> Vec<Duration> {
    let (mut rng, mut seconds) = (fastrand::Rng::with_seed(seed), 0.0);
    let next = || {
        seconds -= (1.0 - rng.f64()).ln() / per_second;
        Duration::from_secs_f64(seconds)
    };
    std::iter::repeat_with(next).take(count).collect()
}

/// Calls `send` for each of [`MESSAGES`] when it is due, and `check` for the record of `kind` that each causes.
pub fn measure(
    reader: &mut Client,
    kind: Kind,
    seed: u64,
    mut send: impl FnMut(usize),
    mut check: impl FnMut(usize, &Record),
) -> Latency {
    let offsets = arrivals(MESSAGES_PER_SECOND, MESSAGES, seed);
    // Not zeros, which would leave the pages untouched.
    let (mut times, mut sent, mut read) = (vec![(1.0, 1.0); MESSAGES], 0, 0);
    let started_ns = realtime_ns();
    let due_ns = |index: usize| started_ns + offsets[index].as_nanos() as i64;
    while read < MESSAGES {
        let now_ns = realtime_ns();
        if sent < MESSAGES && now_ns >= due_ns(sent) {
            send(sent);
            sent += 1;
        } else if let Some(record) = poll(reader, kind) {
            check(read, &record);
            let since = |then_ns: i64| (record.publish_ns() - then_ns) as f64;
            times[read] = (since(due_ns(read)), since(record.recv_ns()));
            assert!(times[read].0 > 0.0, "the handler's clock is behind the venue's");
            read += 1;
        }
        assert!(now_ns - started_ns < PATIENCE.as_nanos() as i64, "message {read} never came");
    }
    let counted = &times[WARM_UP_MESSAGES..];
    Latency {
        send_to_publish: counted.iter().map(|times| times.0).collect(),
        read_to_publish: counted.iter().map(|times| times.1).collect(),
    }
}

/// The next record, if it is there and of this kind.
#[inline(always)]
pub fn poll(reader: &mut Client, kind: Kind) -> Option<Record> {
    match reader.poll() {
        Poll::Record(record) if record.kind() == kind => Some(record),
        Poll::Record(_) | Poll::Idle | Poll::Stalled { .. } => None,
        other => panic!("the reader found {other:?}"),
    }
}
