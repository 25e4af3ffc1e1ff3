//! Order books as bare mantissas: by price level, and order by order.

#[cfg(feature = "cli")]
mod hidden_quote;
mod levels;
pub(crate) mod orders;
#[cfg(feature = "cli")]
mod snapshot;

#[cfg(feature = "cli")]
pub use hidden_quote::hidden_quote;
pub use levels::LevelBook;
#[cfg(feature = "cli")]
pub use orders::{BookSnapshot, LevelChange};
pub use orders::{Ladders, OrderStore, Refused, RestingOrder};
#[cfg(feature = "cli")]
pub use snapshot::DepthSnapshot;
