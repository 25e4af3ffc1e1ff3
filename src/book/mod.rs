//! Order books as bare mantissas: by price level, and order by order.

mod levels;
#[cfg(feature = "cli")]
mod snapshot;

pub use levels::LevelBook;
#[cfg(feature = "cli")]
pub use snapshot::DepthSnapshot;
