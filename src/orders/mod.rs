//! Order entry for Deribit Starbase, in a strategy's own process and spin loop.
//!
//! [`Client`] is a [`Session`] on a non-blocking socket. Neither allocates, locks or blocks after it is made.
//! **Neither has met a live gateway**: `docs/order-entry.md` lists what is inferred.
//!
//! ```no_run
//! use spinfeed::market::{Level, Side};
//! use spinfeed::orders::{Client, ClientOrderId, Event, NewOrder, Options, VenueId};
//!
//! let options = Options::new("client-id", "secret").cancel_on_disconnect(true);
//! let mut gateway = Client::connect("127.0.0.1:4210".parse()?, options)?;
//! loop {
//!     match gateway.poll() {
//!         Some(Event::Ready { .. }) => {
//!             let terms = Level { price: "63990.5".parse()?, qty: "100".parse()? };
//!             gateway.send(NewOrder::limit(VenueId(124_972), ClientOrderId(1), Side::Buy, terms))?;
//!         }
//!         Some(Event::Fill(fill)) => println!("{} at {}", fill.qty, fill.price),
//!         Some(Event::Disconnected(cause)) => break eprintln!("{cause}"),
//!         Some(other) => println!("{other:?}"),
//!         None => std::hint::spin_loop(),
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod buffer;
mod checkpoint;
mod client;
pub(crate) mod codec_generated;
mod codes;
mod decode;
mod encode;
mod event;
mod fill_filter;
pub(crate) mod frame;
mod in_flight;
mod limits;
mod options;
mod outcome;
mod request;
#[cfg(all(test, feature = "cli"))]
mod schema_tests;
mod session;
mod state;

pub use checkpoint::Checkpoint;
pub use client::Client;
pub use codes::{
    CancelOrderRejectReason, CancelReason, MassCancelRejectReason, MassQuoteRejectReason,
    MmpStatusRejectReason, MmpTriggerType, OrderRejectReason, OrderStatus, PositionMoveReason,
    PositionMoveRole, QuoteStatus, RejectReason,
};
pub use event::{Canceled, Event, Fill, LegFill, Mmp, MmpTrigger, OrderUpdate, PositionMoved, QuoteUpdate};
pub use fill_filter::{FillFilter, Host};
pub use options::{InvalidOptions, Options};
pub use outcome::{Cause, Fate, Refusal, Rejected, SendError, Text, Unanswered};
pub use request::{
    Amend, ClientOrderId, MassCancel, MassQuote, MmpScope, NewOrder, PostOnly, ProductType, Quote, QuoteSide,
    Request, RequestId, TimeInForce, VenueId,
};
pub use session::Session;
pub use state::State;

pub(crate) use codec_generated as codec;

/// Prices travel as integers at this power of ten.
const PRICE_EXPONENT: i8 = -9;
const SECOND_NS: i64 = 1_000_000_000;
