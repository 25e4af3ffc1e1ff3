//! A reader's choices: where to attach, where to begin and which books to keep.

use std::path::PathBuf;
use std::time::Duration;

/// Where the engine listens unless told otherwise: `spinfeed/control.sock` in the user's runtime directory,
/// or, where there is none, `/tmp/spinfeed-UID/control.sock`.
pub fn default_socket_path() -> PathBuf {
    let runtime =
        std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|folder| folder.is_absolute());
    let fallback = || format!("/tmp/spinfeed-{}", rustix::process::geteuid().as_raw()).into();
    runtime.map_or_else(fallback, |folder| folder.join("spinfeed")).join("control.sock")
}

/// Where in the ring a reader begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Start {
    /// With the next record to be published.
    #[default]
    Latest,
    /// With the oldest record that the ring still holds.
    Oldest,
}

/// Choices for [`attach`](Self::attach).
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) start: Start,
    pub(super) books: bool,
    pub(super) orders: bool,
    pub(super) passive: bool,
    pub(super) stall_after: Duration,
    pub(super) wait: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// From the latest record, without books, waiting five seconds for an engine that is still starting.
    pub const fn new() -> Self {
        Self {
            start: Start::Latest,
            books: false,
            orders: false,
            passive: false,
            stall_after: Duration::from_secs(1),
            wait: Duration::from_secs(5),
        }
    }

    /// Where to begin.
    pub const fn start(mut self, start: Start) -> Self {
        self.start = start;
        self
    }

    /// Keeps a full price-level book for each instrument: see [`Client::book`](super::Client::book).
    pub const fn books(mut self, keep: bool) -> Self {
        self.books = keep;
        self
    }

    /// Keeps an order-level book for each instrument whose venue sends orders: see [`Client::orders`](super::Client::orders).
    pub const fn orders(mut self, keep: bool) -> Self {
        self.orders = keep;
        self
    }

    /// For a reader that uses only the tables or counters: a replay neither waits for it nor counts it.
    pub const fn passive(mut self, passive: bool) -> Self {
        self.passive = passive;
        self
    }

    /// How long to wait for an engine to appear. `Duration::MAX` waits for ever.
    pub const fn wait(mut self, wait: Duration) -> Self {
        self.wait = wait;
        self
    }

    /// How long the engine's heartbeat may be silent before it counts as stalled. The default is a second.
    pub const fn stall_after(mut self, silence: Duration) -> Self {
        self.stall_after = silence;
        self
    }
}
