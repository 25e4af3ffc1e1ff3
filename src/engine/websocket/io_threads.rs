//! What the hot thread has others do: anything that blocks, allocates or frees.

use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use super::connector::StreamConnector;
use super::rest::Rest;
use crate::engine::Background;
use crate::feed::{Adapter, Book, ConnectionSlot, Refusal, SnapshotReply, SnapshotRequest};
use crate::net::Stream;
use crate::venue::websocket::WebSocketVenue;

/// How long a request may wait to be seen.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
const NORMAL_CLOSURE: u16 = 1000;

/// A job for another thread.
pub(super) enum IoRequest {
    Connect(ConnectionSlot),
    Fetch(SnapshotRequest),
    Close(Box<Stream>),
    FreeBook(Box<Book>),
}

/// What came of an attempt to connect, or of a fetch.
pub(super) enum IoResult {
    Opened(ConnectionSlot, Box<Stream>),
    NotOpened(ConnectionSlot, Option<Refusal>),
    Snapshot(SnapshotReply),
}

/// The workers' shared end of the queue to the hot thread.
#[derive(Clone)]
struct Results(Arc<Mutex<Producer<IoResult>>>);

/// Starts the threads, which end when the returned producer is dropped.
///
/// Neither queue can fill. A slot, like REST, has one request out at a time, and before each at most
/// one thing to free.
pub(super) fn start<V: WebSocketVenue>(
    slots: usize,
    connector: StreamConnector<V>,
    rest: Rest<V>,
    first: IoResult,
    background: &Background,
) -> anyhow::Result<(Producer<IoRequest>, Consumer<IoResult>)> {
    let (requests_in, requests) = RingBuffer::new(2 * (slots + 1));
    let (results, results_out) = RingBuffer::new(slots + 1);
    let results = Results(Arc::new(Mutex::new(results)));
    results.push(first);

    let (fetches, to_fetch) = mpsc::channel();
    if let Some(call) = V::Adapter::RULES.rest_snapshots() {
        let results = results.clone();
        background.spawn(&thread_name::<V>("rest"), move || {
            to_fetch
                .iter()
                .for_each(|request| results.push(IoResult::Snapshot(rest.snapshot(&call, request))));
        })?;
    }
    let dispatcher =
        Dispatcher { connector: Arc::new(connector), fetches, results, background: background.clone() };
    background.spawn(&thread_name::<V>("io"), move || dispatcher.run(requests))?;
    Ok((requests_in, results_out))
}

pub(super) fn thread_name<V: WebSocketVenue>(job: &str) -> String {
    format!("{}-{job}", V::Adapter::RULES.section)
}

struct Dispatcher<V> {
    connector: Arc<StreamConnector<V>>,
    fetches: mpsc::Sender<SnapshotRequest>,
    results: Results,
    background: Background,
}

pub(super) fn send_close_frame(stream: &mut Stream) {
    let _best_effort = stream.close(NORMAL_CLOSURE);
}

impl<V: WebSocketVenue> Dispatcher<V> {
    fn run(self, mut requests: Consumer<IoRequest>) {
        while !requests.is_abandoned() {
            match requests.pop() {
                Ok(IoRequest::Connect(slot)) => self.connect(slot),
                Ok(IoRequest::Fetch(request)) => {
                    self.fetches.send(request).expect("the REST thread ends last")
                }
                Ok(IoRequest::Close(mut stream)) => send_close_frame(&mut stream),
                Ok(IoRequest::FreeBook(book)) => drop(book),
                Err(_) => std::thread::sleep(POLL_INTERVAL),
            }
        }
    }

    /// On a thread of its own, so that a handshake which hangs delays no other line.
    fn connect(&self, slot: ConnectionSlot) {
        let (connector, results) = (self.connector.clone(), self.results.clone());
        let spawned =
            self.background.spawn(&thread_name::<V>("connect"), move || match connector.connect(slot) {
                Ok(stream) => results.push(IoResult::Opened(slot, stream)),
                Err(failure) => {
                    log::warn!("{}", failure.message);
                    results.push(IoResult::NotOpened(slot, failure.refusal));
                }
            });
        if let Err(error) = spawned {
            log::warn!("{error:#}");
            self.results.push(IoResult::NotOpened(slot, None));
        }
    }
}

impl Results {
    fn push(&self, result: IoResult) {
        let pushed = self.0.lock().unwrap_or_else(PoisonError::into_inner).push(result);
        assert!(pushed.is_ok(), "the queue has room for every request that can be out");
    }
}
