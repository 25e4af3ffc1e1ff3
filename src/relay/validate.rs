//! Whether a record from a file or the network could have come from an engine.
//!
//! Kinds, codes and fields that this release does not know pass, because a later engine may write them.

use crate::market::emit::DepthEvent;
use crate::market::{Flags, Kind, OrderAction, Record, Side};

/// Whether its counts, flags and side are valid for its kind, so that no reader can misread it.
#[inline]
pub fn is_well_formed(record: &Record) -> bool {
    let is_whole = record.flags().contains(Flags::FIRST | Flags::LAST);
    let has_side = || [Side::Buy as u8, Side::Sell as u8].contains(&(record.field(3) as u8));
    match record.kind() {
        Kind::Depth | Kind::Depth20 => {
            let [bids, asks, ..] = record.field(1).to_le_bytes();
            let levels = usize::from(bids) + usize::from(asks);
            if record.depth().holds_range {
                levels == 0 && record.flags().contains(Flags::SNAPSHOT | Flags::FIRST)
            } else {
                levels <= DepthEvent::LEVELS_PER_RECORD
            }
        }
        Kind::Order => has_side() || (record.field(3) >> 8) as u8 == OrderAction::Clear as u8,
        Kind::Trade | Kind::TradeSummary | Kind::BlockTrade => is_whole && has_side(),
        Kind::Status | Kind::Bbo | Kind::IndexPrice | Kind::Mark | Kind::Reference | Kind::Loss => is_whole,
        Kind::Instrument => true,
        // Code 0 is no kind at all, in any release.
        Kind::Unknown => record.words[1] as u8 != 0,
    }
}
