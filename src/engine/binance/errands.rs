//! What the hot thread has others do: anything that blocks, allocates or frees.

use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use super::dialer::Dialer;
use super::rest::Rest;
use crate::engine::Background;
use crate::net::Stream;
use crate::venue::binance::rest::{SnapshotReply, SnapshotRequest};
use crate::venue::binance::{Book, Refusal, Seat};

/// How long an errand may lie unnoticed.
const NAP: Duration = Duration::from_millis(2);
const NORMAL_CLOSURE: u16 = 1000;

/// A job for another thread.
pub(super) enum Errand {
    Dial(Seat),
    Fetch(SnapshotRequest),
    Close(Box<Stream>),
    FreeBook(Box<Book>),
}

/// What came of a dial or a fetch.
pub(super) enum Outcome {
    Opened(Seat, Box<Stream>),
    NotOpened(Seat, Option<Refusal>),
    Snapshot(SnapshotReply),
}

/// The workers' shared end of the queue to the hot thread.
#[derive(Clone)]
struct Outcomes(Arc<Mutex<Producer<Outcome>>>);

/// Starts the threads, which end when the returned producer is dropped.
///
/// Neither queue can fill. A seat, like REST, has one request out at a time, and before each at most
/// one thing to free.
pub(super) fn start(
    seats: usize,
    dialer: Dialer,
    rest: Rest,
    first: Outcome,
    background: &Background,
) -> anyhow::Result<(Producer<Errand>, Consumer<Outcome>)> {
    let (errands_in, errands) = RingBuffer::new(2 * (seats + 1));
    let (outcomes, outcomes_out) = RingBuffer::new(seats + 1);
    let outcomes = Outcomes(Arc::new(Mutex::new(outcomes)));
    outcomes.push(first);

    let (fetches, requests) = mpsc::channel();
    background.spawn("binance-rest", {
        let outcomes = outcomes.clone();
        move || requests.iter().for_each(|request| outcomes.push(Outcome::Snapshot(rest.snapshot(request))))
    })?;
    let dispatcher =
        Dispatcher { dialer: Arc::new(dialer), fetches, outcomes, background: background.clone() };
    background.spawn("binance-errands", move || dispatcher.run(errands))?;
    Ok((errands_in, outcomes_out))
}

struct Dispatcher {
    dialer: Arc<Dialer>,
    fetches: mpsc::Sender<SnapshotRequest>,
    outcomes: Outcomes,
    background: Background,
}

pub(super) fn say_goodbye(stream: &mut Stream) {
    let _only_a_courtesy = stream.close(NORMAL_CLOSURE);
}

impl Dispatcher {
    fn run(self, mut errands: Consumer<Errand>) {
        while !errands.is_abandoned() {
            match errands.pop() {
                Ok(Errand::Dial(seat)) => self.dial(seat),
                Ok(Errand::Fetch(request)) => self.fetches.send(request).expect("the REST thread ends last"),
                Ok(Errand::Close(mut stream)) => say_goodbye(&mut stream),
                Ok(Errand::FreeBook(book)) => drop(book),
                Err(_) => std::thread::sleep(NAP),
            }
        }
    }

    /// On a thread of its own, so that a handshake which hangs delays no other line.
    fn dial(&self, seat: Seat) {
        let (dialer, outcomes) = (self.dialer.clone(), self.outcomes.clone());
        let spawned = self.background.spawn("binance-dial", move || match dialer.dial(seat) {
            Ok(stream) => outcomes.push(Outcome::Opened(seat, stream)),
            Err(failure) => {
                log::warn!("{}", failure.message);
                outcomes.push(Outcome::NotOpened(seat, failure.refusal));
            }
        });
        if let Err(error) = spawned {
            log::warn!("{error:#}");
            self.outcomes.push(Outcome::NotOpened(seat, None));
        }
    }
}

impl Outcomes {
    fn push(&self, outcome: Outcome) {
        let pushed = self.0.lock().unwrap_or_else(PoisonError::into_inner).push(outcome);
        assert!(pushed.is_ok(), "the queue has room for every request that can be out");
    }
}
