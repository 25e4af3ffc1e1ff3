//! What the hot thread has others do: anything that blocks, allocates or frees.

use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use super::catalog_thread::CatalogThread;
use super::connector::StreamConnector;
use crate::engine::Background;
use crate::feed::{
    Adapter, ConnectionSlot, Garbage, MAX_REQUESTS_IN_FLIGHT, Refusal, SnapshotReply, SnapshotRequest,
};
use crate::net::Stream;
use crate::shm::CounterBlock;
use crate::venue::websocket::WebSocketVenue;

/// How long a request may wait to be seen.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
const QUEUED_GARBAGE: usize = 64;
const NORMAL_CLOSURE: u16 = 1000;

/// A job for another thread.
pub(super) enum IoRequest {
    Connect(ConnectionSlot),
    Fetch(SnapshotRequest),
    FetchCatalog,
    Close(Box<Stream>),
}

/// What came of an attempt to connect, or of a fetch.
pub(super) enum IoResult {
    Opened(ConnectionSlot, Box<Stream>),
    NotOpened(ConnectionSlot, Option<Refusal>),
    Snapshot(SnapshotReply),
}

/// Memory to be freed off the hot thread.
#[allow(dead_code, reason = "it is only dropped")]
pub(super) enum Unused {
    Protocol(Garbage),
    Counters(Vec<CounterBlock>),
}

/// The hot thread's ends of the queues. The threads end when these are dropped.
pub(super) struct IoQueues {
    pub requests: Producer<IoRequest>,
    pub results: Consumer<IoResult>,
    pub unused: Producer<Unused>,
}

/// The workers' shared end of the queue to the hot thread.
#[derive(Clone)]
struct Results(Arc<Mutex<Producer<IoResult>>>);

struct Dispatcher<V> {
    connector: Arc<StreamConnector<V>>,
    fetches: mpsc::Sender<SnapshotRequest>,
    catalog_reads: mpsc::Sender<()>,
    results: Results,
    background: Background,
}

/// Starts the threads.
///
/// Neither the requests nor the results can fill their queue: a slot has one request out at a time, and before it at
/// most one stream to close.
pub(super) fn start<V: WebSocketVenue>(
    slots: usize,
    connector: StreamConnector<V>,
    catalog: CatalogThread<V>,
    first: Option<IoResult>,
    background: &Background,
) -> anyhow::Result<IoQueues> {
    let (requests, to_dispatch) = RingBuffer::new(2 * slots + MAX_REQUESTS_IN_FLIGHT + 1);
    let (unused, to_free) = RingBuffer::new(QUEUED_GARBAGE);
    let (results_in, results) = RingBuffer::new(slots + MAX_REQUESTS_IN_FLIGHT);
    let results_in = Results(Arc::new(Mutex::new(results_in)));
    first.into_iter().for_each(|result| results_in.push(result));

    let fetches = start_rest_threads(&catalog, &results_in, background)?;
    let (catalog_reads, to_read) = mpsc::channel();
    background.spawn(&thread_name::<V>("catalog"), move || catalog.run(&to_read))?;
    let (connector, background) = (Arc::new(connector), background.clone());
    let dispatcher =
        Dispatcher { connector, fetches, catalog_reads, results: results_in, background: background.clone() };
    background.spawn(&thread_name::<V>("io"), move || dispatcher.run(to_dispatch, to_free))?;
    Ok(IoQueues { requests, results, unused })
}

pub(super) fn thread_name<V: WebSocketVenue>(job: &str) -> String {
    format!("{}-{job}", V::Adapter::RULES.section)
}

pub(super) fn send_close_frame(stream: &mut Stream) {
    let _best_effort = stream.close(NORMAL_CLOSURE);
}

/// One for each request that can be in flight, so that a request which hangs delays no other.
fn start_rest_threads<V: WebSocketVenue>(
    catalog: &CatalogThread<V>,
    results: &Results,
    background: &Background,
) -> anyhow::Result<mpsc::Sender<SnapshotRequest>> {
    let (fetches, to_fetch) = mpsc::channel::<SnapshotRequest>();
    let Some(call) = V::Adapter::RULES.rest_snapshots() else { return Ok(fetches) };
    let to_fetch = Arc::new(Mutex::new(to_fetch));
    for _ in 0..MAX_REQUESTS_IN_FLIGHT {
        let (rest, names, results, to_fetch) =
            (catalog.rest.clone(), catalog.names.clone(), results.clone(), to_fetch.clone());
        let next = move || to_fetch.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
        background.spawn(&thread_name::<V>("rest"), move || {
            while let Some(request) = next() {
                results.push(IoResult::Snapshot(rest.snapshot(&call, request, &names.get(request.symbol))));
            }
        })?;
    }
    Ok(fetches)
}

impl<V: WebSocketVenue> Dispatcher<V> {
    fn run(self, mut requests: Consumer<IoRequest>, mut unused: Consumer<Unused>) {
        while !requests.is_abandoned() {
            std::iter::from_fn(|| unused.pop().ok()).for_each(drop);
            match requests.pop() {
                Ok(IoRequest::Connect(slot)) => self.connect(slot),
                Ok(IoRequest::Fetch(request)) => {
                    self.fetches.send(request).expect("the REST threads end last")
                }
                Ok(IoRequest::FetchCatalog) => {
                    self.catalog_reads.send(()).expect("the catalog thread ends last")
                }
                Ok(IoRequest::Close(mut stream)) => send_close_frame(&mut stream),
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
