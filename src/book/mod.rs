//! Order books as bare mantissas: by price level, and order by order.

mod levels;
pub(crate) mod orders;
#[cfg(feature = "cli")]
mod snapshot;

pub use levels::LevelBook;
#[cfg(feature = "cli")]
pub use orders::{BookSnapshot, LevelChange};
pub use orders::{Ladders, OrderStore, Refused, RestingOrder};
#[cfg(feature = "cli")]
pub use snapshot::DepthSnapshot;
