//! Market events as SBE messages.

use crate::sbe::EncodeError;
use crate::sbe::wire::Slot;
use crate::sim::websocket::Schema;
use crate::sim::websocket::market::{Body, Event, Level};
use crate::venue::binance::codec_generated::*;

/// Room for any message's header, root, dimensions and symbol length.
const MAX_FIXED_BYTES: usize = 64;
const MAX_ENTRY_BYTES: usize = 25;
const HEADER_VERSION: Slot = Slot::Le(6, 2);
/// What the newer version appends to each block.
const ADDED: [u8; 5] = [0xA5; 5];

/// Appends the payload of the event's binary frame to `out`.
pub fn encode(event: &Event<'_>, schema: Schema, out: &mut Vec<u8>) {
    let (entries, counts): (_, &[usize]) = match event.body {
        Body::Trades(trades) => (trades.len(), &[size_of::<u32>()]),
        Body::Quote { .. } => (0, &[]),
        Body::Depth20 { bids, asks, .. } | Body::Diff { bids, asks, .. } => {
            (bids.len() + asks.len(), &[size_of::<u16>(); 2])
        }
    };
    let start = out.len();
    out.resize(start + MAX_FIXED_BYTES + entries * MAX_ENTRY_BYTES + event.listing.name.len(), 0);
    let length = write(event, &mut out[start..]).expect("the market keeps within the schema's limits");
    out.truncate(start + length);
    if schema == Schema::Newer {
        let mut current = out.split_off(start);
        HEADER_VERSION.put(&mut current, u64::from(SCHEMA_VERSION) + 1);
        append_newer(&current, counts, out);
    }
}

fn write(event: &Event<'_>, buffer: &mut [u8]) -> Result<usize, EncodeError> {
    let (event_time, symbol) = (event.time_us, event.listing.name.as_bytes());
    let (price_exponent, qty_exponent) = (event.listing.price_exponent, event.listing.qty_exponent);
    match event.body {
        Body::Trades(trades) => {
            let trades = trades.iter().map(|trade| TradesStreamEventTradesFields {
                id: trade.id,
                price: trade.price,
                qty: trade.qty,
                is_buyer_maker: if trade.buyer_is_maker { BoolEnum::True } else { BoolEnum::False },
            });
            TradesStreamEventFields { event_time, transact_time: event_time, price_exponent, qty_exponent }
                .encode(buffer)?
                .trades(trades)?
                .symbol(symbol)
        }
        Body::Quote { update_id, bid, ask } => BestBidAskStreamEventFields {
            event_time,
            book_update_id: update_id,
            price_exponent,
            qty_exponent,
            bid_price: bid.price,
            bid_qty: bid.qty,
            ask_price: ask.price,
            ask_qty: ask.qty,
        }
        .encode(buffer)?
        .symbol(symbol),
        Body::Depth20 { update_id, bids, asks } => DepthSnapshotStreamEventFields {
            event_time,
            book_update_id: update_id,
            price_exponent,
            qty_exponent,
        }
        .encode(buffer)?
        .bids(bids.iter().map(|&Level { price, qty }| DepthSnapshotStreamEventBidsFields { price, qty }))?
        .asks(asks.iter().map(|&Level { price, qty }| DepthSnapshotStreamEventAsksFields { price, qty }))?
        .symbol(symbol),
        Body::Diff { first_id, last_id, bids, asks } => DepthDiffStreamEventFields {
            event_time,
            first_book_update_id: first_id,
            last_book_update_id: last_id,
            price_exponent,
            qty_exponent,
        }
        .encode(buffer)?
        .bids(bids.iter().map(|&Level { price, qty }| DepthDiffStreamEventBidsFields { price, qty }))?
        .asks(asks.iter().map(|&Level { price, qty }| DepthDiffStreamEventAsksFields { price, qty }))?
        .symbol(symbol),
    }
}

/// No schema describes the newer version, so a current message is rewritten. `counts` has the size of each group's count.
fn append_newer(current: &[u8], counts: &[usize], out: &mut Vec<u8>) {
    // The header and each dimension start with the length of the blocks that follow them.
    let mut copy_lengthened = |bytes: &[u8], head_length: usize, blocks: usize| {
        let block_length = Slot::Le(0, 2).get_size(bytes);
        out.extend(((block_length + ADDED.len()) as u16).to_le_bytes());
        out.extend(&bytes[2..head_length]);
        for block in bytes[head_length..].chunks(block_length).take(blocks) {
            out.extend(block.iter().chain(&ADDED));
        }
        head_length + blocks * block_length
    };
    let mut rest = &current[copy_lengthened(current, HEADER_LENGTH, 1)..];
    for &size in counts {
        rest = &rest[copy_lengthened(rest, 2 + size, Slot::Le(2, size).get_size(rest))..];
    }
    out.extend(rest);
}

/// A well-formed message of the stream schema, with a template id that it does not define.
pub(super) fn unknown_template() -> Vec<u8> {
    let header =
        MessageHeader { block_length: 8, template_id: 10_099, schema_id: SCHEMA_ID, version: SCHEMA_VERSION };
    [&header.to_bytes()[..], &[0xA5; 8], b"\x07UNKNOWN"].concat()
}
