//! What a strategy links: attach to an engine, poll its ring, and read exact values.
//!
//! ```no_run
//! use spinfeed::client::{Options, Poll, default_socket_path};
//! use spinfeed::market::Body;
//!
//! let mut feed = Options::new().books(true).attach(default_socket_path())?;
//! loop {
//!     match feed.poll() {
//!         Poll::Record(record) => {
//!             // There is a book only while it is in sync.
//!             if let (Body::Trade(trade), Some(book)) = (record.body(), feed.book(record.instrument())) {
//!                 println!("{} at {}, best bid {:?}", trade.qty, trade.price, book.best_bid());
//!             }
//!         }
//!         Poll::Idle => std::hint::spin_loop(),
//!         Poll::Overrun { lost } => eprintln!("too slow: lost {lost} records"),
//!         Poll::Stalled { silent_for } => eprintln!("no heartbeat for {silent_for:?}"),
//!         Poll::Ended(_) => break,
//!     }
//! }
//! # Ok::<(), spinfeed::client::AttachError>(())
//! ```

mod attach;
mod books;
mod latest;
mod options;
mod orders;
mod reader;

pub use attach::AttachError;
pub use books::Book;
#[cfg(feature = "cli")]
pub(crate) use books::Books;
pub use latest::{Latest, TopLevels};
pub use options::{Options, Start, default_socket_path};
pub use orders::{BookOrder, OrderBook};
pub use reader::{Client, End, Poll};

pub use crate::shm::Counter;
