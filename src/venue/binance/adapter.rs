//! The dialect of the spot SBE streams. Nothing else in the feed knows the generated codec.

use std::time::Duration;

use super::codec_generated::{self as codec, Message};
use super::{replies, snapshot, subscriptions};
use crate::feed::limits::{MILLISECOND_NS, SECOND_NS};
use crate::feed::{
    Adapter, BookSource, Continuity, Exponents, Header, Keepalive, MessageHandler, Rules, Subscription,
    SubscriptionBatch, Trade, Undecodable,
};
use crate::market::Side;
use crate::sbe::DecodeError;

/// Binance's spot SBE streams.
#[derive(Clone, Copy, Debug, Default)]
pub struct SpotSbe;

/// The four generated views share these accessors, but no trait.
macro_rules! header {
    ($view:expr, $first_id:expr, $last_id:expr) => {
        Header {
            event_ns: micros_to_nanos($view.event_time()),
            exponents: Exponents { price: $view.price_exponent(), qty: $view.qty_exponent() },
            first_id: $first_id,
            last_id: $last_id,
        }
    };
}

macro_rules! levels {
    ($group:expr) => {
        $group.iter().map(|level| (level.price(), level.qty()))
    };
}

impl Adapter for SpotSbe {
    type Error = DecodeError;

    const RULES: Rules = Rules {
        name: "Binance",
        section: "binance",
        book_source: BookSource::Rest(snapshot::SNAPSHOTS),
        renumbers_books: false,
        keepalive: Keepalive::Frames,
        streams_per_connection: 1024,
        // Larger requests have been seen to fail without a reply.
        streams_per_request: 200,
        // The venue allows five messages a second, and the network may bunch them.
        send_spacing_ns: 250 * MILLISECOND_NS,
        // The venue allows 300, and other programs may share the address.
        attempts_per_window: 240,
        attempt_window_ns: 300 * SECOND_NS,
        default_pauses: &[
            (429, Duration::from_mins(1)),
            (403, Duration::from_mins(2)),
            (418, Duration::from_mins(2)),
        ],
    };

    fn subscriptions(batch: &SubscriptionBatch<'_>) -> Vec<Subscription> {
        subscriptions::requests(batch)
    }

    /// Quotes are the commonest message and the most urgent, so only their path is inlined into the read.
    #[inline(always)]
    fn on_binary(&mut self, payload: &[u8], mut handler: impl MessageHandler<DecodeError>) {
        let Ok(quote) = codec::BestBidAskStreamEvent::decode(payload) else {
            return on_other_message(payload, handler);
        };
        // The venue does not say how it writes an empty side, so SBE's null counts as no quantity too.
        let sides =
            [(quote.bid_price(), quote.bid_qty().max(0)), (quote.ask_price(), quote.ask_qty().max(0))];
        handler.on_quote(
            quote.symbol(),
            &header!(quote, quote.book_update_id(), quote.book_update_id()),
            sides,
        );
    }

    #[cold]
    fn on_text(&mut self, text: &str, mut handler: impl MessageHandler<DecodeError>) {
        handler.on_reply(replies::parse(text), text);
    }

    /// With L the book's id, a diff from U to u applies when U <= L + 1 <= u.
    #[inline(always)]
    fn continuity(update_id: i64, diff: &Header) -> Continuity {
        if diff.last_id <= update_id {
            Continuity::Duplicate
        } else if diff.first_id <= update_id + 1 {
            Continuity::Next
        } else {
            Continuity::Gap
        }
    }
}

#[inline(never)]
fn on_other_message(payload: &[u8], mut handler: impl MessageHandler<DecodeError>) {
    match Message::decode(payload) {
        Ok(Message::TradesStreamEvent(view)) => on_trades(view, &mut handler),
        Ok(Message::DepthDiffStreamEvent(view)) => {
            let header = header!(view, view.first_book_update_id(), view.last_book_update_id());
            handler.on_diff(view.symbol(), &header, levels!(view.bids()), levels!(view.asks()));
        }
        Ok(Message::DepthSnapshotStreamEvent(view)) => {
            let header = header!(view, view.book_update_id(), view.book_update_id());
            handler.on_top20(view.symbol(), &header, levels!(view.bids()), levels!(view.asks()));
        }
        // A quote that decodes never gets here.
        Ok(Message::BestBidAskStreamEvent(_)) => {}
        Err(error) => handler.on_undecodable(Undecodable {
            error,
            bytes: payload.len(),
            is_unknown_kind: matches!(error, DecodeError::UnknownTemplate { .. }),
            follows_id: salvage_first_id(payload).and_then(|id| id.checked_sub(1)),
        }),
    }
}

#[inline(always)]
fn on_trades(view: codec::TradesStreamEvent<'_>, handler: &mut impl MessageHandler<DecodeError>) {
    let mut ids = view.trades().iter().map(|trade| trade.id());
    let Some(first_id) = ids.next() else { return };
    let transact_ns = micros_to_nanos(view.transact_time());
    let trades = view.trades().iter().map(move |trade| Trade {
        id: trade.id(),
        first_id: trade.id(),
        price: trade.price(),
        qty: trade.qty(),
        aggressor: if trade.is_buyer_maker() == codec::BoolEnum::True { Side::Sell } else { Side::Buy },
        transact_ns,
    });
    handler.on_trades(view.symbol(), &header!(view, first_id, ids.fold(first_id, i64::max)), trades);
}

/// The first update id of what claims to be a diff. The symbol comes last, so damage usually takes that.
fn salvage_first_id(payload: &[u8]) -> Option<i64> {
    const TEMPLATE_AT: usize = 2;
    const FIRST_ID_AT: usize = codec::HEADER_LENGTH + 8;
    let template = u16::from_le_bytes(*payload.get(TEMPLATE_AT..)?.first_chunk()?);
    let first_id = i64::from_le_bytes(*payload.get(FIRST_ID_AT..)?.first_chunk()?);
    (template == codec::DepthDiffStreamEvent::TEMPLATE_ID).then_some(first_id)
}

#[inline(always)]
fn micros_to_nanos(micros: i64) -> i64 {
    micros.saturating_mul(1000)
}
