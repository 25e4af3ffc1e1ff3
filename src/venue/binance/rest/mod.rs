//! The REST side: what to ask, when it may be asked, and what the answers mean.

mod exchange_info;
mod pacer;
mod snapshot;

use percent_encoding::{NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};

pub use exchange_info::{EXCHANGE_INFO_WEIGHT, ExchangeInfo, Listing, exchange_info_path, is_unknown_symbol};
pub use pacer::{PROBE_DEPTH, Pacer, affordable_depth, deeper, shared_budget_pause, usable_weight};
pub use snapshot::{Purpose, SnapshotReply, SnapshotRequest};

fn escape(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, NON_ALPHANUMERIC)
}
