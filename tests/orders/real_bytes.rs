//! Frames captured from the venue, against the values that an outside decoder found in them.

use std::fs;

use spinfeed::internals::orders::codec::{FrameHeader, Message};
use spinfeed::internals::orders::{Frame, split};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::*;

use crate::rig::{assert_events, decimal, key, level};
use crate::script::Script;
use crate::support::shared;

fn real(name: &str) -> Vec<u8> {
    fs::read(shared("data/starbase/real-bytes").join(format!("tcp-{name}.bin"))).unwrap()
}

fn frames(mut bytes: &[u8]) -> Vec<Frame<'_>> {
    let next = || split(bytes).unwrap().inspect(|frame| bytes = &bytes[frame.length..]);
    std::iter::from_fn(next).collect()
}

fn decode<'a>(frame: &Frame<'a>) -> Message<'a> {
    Message::decode_body(frame.header.message_type_id, frame.body, frame.header.version).unwrap()
}

/// A value as the listing writes it.
trait Listed {
    fn listed(&self) -> String;
}

macro_rules! listed {
    ($($($kind:ty),+: |$value:ident| $text:expr;)*) => {$($(
        impl Listed for $kind {
            fn listed(&self) -> String {
                let $value = self;
                $text.to_string()
            }
        }
    )+)*};
}

mod codec_values {
    use spinfeed::internals::orders::codec::*;

    use super::Listed;

    listed! {
        i8: |value| value;
        i64: |value| if *value == i64::MIN { "null".to_owned() } else { value.to_string() };
        Option<i64>: |value| value.unwrap_or(i64::MIN).listed();
        &[u8]: |value| format!("'{}'", value.escape_ascii());
        Decimal72: |value| format!("{}e{}", value.mantissa, value.exponent);
        OptionalDecimal72: |value| value.mantissa.map_or("null".to_owned(), |it| format!("{it}e{}", value.exponent));
        OrderFlags, ReplaceOrderFlags, MassQuoteFlags, FillFlags: |value| value.0;
        Side, SelfTradingMode, OrderStatus, QuoteStatus, CancelReason: |value| value.raw();
        OrderRejectReason, MassQuoteRejectReason: |value| value.raw();
    }
}

/// The frame as a line of the listing, in lower case.
fn describe(frame: &Frame<'_>) -> String {
    macro_rules! fields {
        ($view:expr, $($field:ident)*) => {
            [$(format!("{}={}", stringify!($field).replace('_', ""), $view.$field().listed())),*].join(" ")
        };
    }
    macro_rules! messages {
        ($($name:ident: $($field:ident)* $([$group:ident: $($member:ident)*])* $(($text:ident))?;)*) => {
            match decode(frame) {$(
                Message::$name(view) => (stringify!($name), vec![
                    fields!(view, $($field)*),
                    $(view.$group().iter().fold(
                        format!("{}[{}]", stringify!($group).replace('_', ""), view.$group().len()),
                        |text, entry| format!("{text} {}", fields!(entry, $($member)*)),
                    ),)*
                    $(fields!(view, $text),)?
                ]),)*
                other => panic!("{other:?} is not among the captured messages"),
            }
        };
    }
    let (name, parts) = messages! {
        NewOrderRequest: client_order_id correlation_id instrument_id price quantity show_qty
            self_match_prevention_id side time_in_force flags self_trading_mode;
        AmendOrderRequest: client_order_id correlation_id instrument_id price quantity show_qty flags;
        CancelOrderRequest: client_order_id correlation_id instrument_id;
        MassQuoteRequest: quote_id correlation_id mmp_group_id self_match_prevention_id flags
            [quotes: instrument_id bid_price ask_price bid_qty ask_qty bid_flags ask_flags];
        NewOrderResponse: timestamp exec_id client_order_id correlation_id order_id instrument_id price quantity
            total_filled visible_qty receive_time side status cancel_reason [fills: match_id] [legs: match_id];
        AmendOrderResponse: timestamp exec_id client_order_id correlation_id order_id instrument_id price quantity
            total_filled visible_qty receive_time status cancel_reason [fills: match_id] [legs: match_id];
        CancelOrderResponse: timestamp exec_id client_order_id correlation_id order_id instrument_id receive_time;
        NewOrderReject: timestamp exec_id client_order_id correlation_id order_id instrument_id reason (details);
        AmendOrderReject: timestamp exec_id client_order_id correlation_id order_id instrument_id reason (details);
        MassQuoteReject: timestamp exec_id quote_id correlation_id mmp_group_id reason (details);
        MassQuoteResponse: timestamp exec_id quote_id correlation_id mmp_group_id receive_time
            [quotes: instrument_id bid_order_id ask_order_id bid_price ask_price bid_qty ask_qty bid_filled_qty
                ask_filled_qty bid_status ask_status bid_reject_reason ask_reject_reason]
            [bid_fills: match_id] [ask_fills: match_id] [legs: match_id];
        OrderFilled: timestamp exec_id
            [fills: client_order_id order_id instrument_id match_id price fill_qty total_filled side flags]
            [legs: match_id];
    };
    let FrameHeader { message_length, version, sequence_number, last_processed_seq_no, send_time_ns, .. } =
        frame.header;
    let header = format!("length={message_length} version={version} seq={sequence_number}");
    format!(
        "{name} {header} lastProcessed={last_processed_seq_no} sendTime={send_time_ns} | {}",
        parts.join(" | ")
    )
    .to_lowercase()
}

#[test]
#[ignore = "needs ../shared"]
fn every_frame_decodes_to_the_listed_values_under_any_split() {
    let listing = fs::read_to_string(shared("data/starbase/real-bytes/decoded.txt")).unwrap();
    let lines: Vec<_> =
        listing.lines().filter_map(|line| line.strip_prefix("tcp-")?.split_once(".bin")).collect();
    assert_eq!(lines.len(), 20);
    for lines in lines.chunk_by(|one, next| one.0 == next.0) {
        let expected: Vec<_> =
            lines.iter().map(|line| line.1.split_once(": ").unwrap().1.to_lowercase()).collect();
        let bytes = real(lines[0].0);
        for at in 0..=bytes.len() {
            let early = frames(&bytes[..at]);
            let late = frames(&bytes[early.iter().map(|frame| frame.length).sum()..]);
            assert_eq!(early.iter().chain(&late).map(describe).collect::<Vec<_>>(), expected);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_request_encodes_again_to_the_same_bytes() {
    for name in
        ["NewOrderRequest", "AmendOrderRequest", "CancelOrderRequest", "MassQuoteRequest", "stream-client"]
    {
        let (bytes, mut encoded) = (real(name), Vec::<u8>::new());
        for frame in frames(&bytes) {
            let (room, version) = (&mut [0xEE; 256], frame.header.version);
            let length = match decode(&frame) {
                Message::NewOrderRequest(it) => it.to_fields().encode_body(room, version),
                Message::AmendOrderRequest(it) => it.to_fields().encode_body(room, version),
                Message::CancelOrderRequest(it) => it.to_fields().encode_body(room, version),
                Message::MassQuoteRequest(it) => {
                    let quotes = it.quotes().iter().map(|quote| quote.to_fields());
                    it.to_fields().encode_body(room, version).unwrap().quotes(quotes)
                }
                other => panic!("{other:?}"),
            };
            encoded.extend(frame.header.to_bytes().iter().chain(&room[..length.unwrap()]));
        }
        assert_eq!(encoded, bytes, "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_session_sends_what_the_real_client_sent() {
    let terms = |price| Level { price: decimal(price), qty: Decimal::new(500_000_000_000, -9) };
    let order = NewOrder::limit(VenueId(566_594), ClientOrderId(1_749_003_068), Side::Buy, terms("0.812"));
    let amend = Amend::new(VenueId(566_596), ClientOrderId(1_749_002_299), terms("0.71"));
    for (name, request, flags_at) in [
        ("NewOrderRequest", order.post_only(PostOnly::Reject).into(), Some(92)),
        ("AmendOrderRequest", amend.post_only(PostOnly::Reject).into(), Some(82)),
        ("CancelOrderRequest", Request::Cancel(VenueId(534_507), ClientOrderId(1_748_993_785)), None),
    ] {
        let mut expected = real(name);
        let header = frames(&expected)[0].header;
        let checkpoint = Checkpoint::new(header.sequence_number - 1, header.last_processed_seq_no).unwrap();
        let mut script = Script::ready(key().resume(checkpoint), header.last_processed_seq_no);
        let id = script.session.send(request, script.now_ns).unwrap();
        // Ours are the version, the time and the correlation id. That client also set both post-only bits.
        expected[6] = 23;
        expected[24..32].copy_from_slice(&script.now_ns.to_le_bytes());
        expected[40..48].copy_from_slice(&id.0.to_le_bytes());
        flags_at.into_iter().for_each(|at| expected[at] &= !0x2);
        assert_eq!(script.session.output(), expected, "{name}");
    }
}

/// The events of a session that gets the bytes in pieces of this size, after a first piece of `first`.
fn events(bytes: &[u8], first: usize, size: usize) -> Vec<Event> {
    let mut script = Script::ready(key(), frames(bytes)[0].header.sequence_number - 1);
    [&bytes[..first]]
        .into_iter()
        .chain(bytes[first..].chunks(size))
        .flat_map(|piece| script.hear(piece))
        .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn the_servers_stream_gives_the_same_events_however_it_is_split_or_padded() {
    let bare = real("stream-server");
    let expected = events(&bare, 0, bare.len());
    let orders = assert_events!(expected, [Event::Order(a), Event::Order(b), Event::Order(c), Event::Order(d)] => [a, b, c, d]);
    assert_eq!(orders.map(|it| it.request.unwrap().0), [193_930, 193_931, 193_932, 193_933]);
    assert_eq!(orders.map(|it| it.price.unwrap()), ["0.812", "0.808", "0.804", "0.71"].map(decimal));
    assert_eq!(
        (orders[0].order_id, orders[0].qty),
        (168_434_155_539_922_944, Decimal::new(500_000_000_000, -9))
    );

    let padded = |counts_padding: bool| {
        let pad = |frame: &Frame<'_>| {
            let length = frame.length.next_multiple_of(8);
            let message_length = if counts_padding { length } else { frame.length } as u16;
            [
                &FrameHeader { message_length, ..frame.header }.to_bytes(),
                frame.body,
                &[0; 8][..length - frame.length],
            ]
            .concat()
        };
        frames(&bare).iter().flat_map(pad).collect::<Vec<_>>()
    };
    for bytes in [padded(true), padded(false), bare.clone()] {
        for at in 1..bytes.len() {
            assert_eq!(events(&bytes, at, bytes.len()), expected);
            assert_eq!(events(&bytes, 0, at), expected);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn real_reports_become_the_right_events() {
    let heard = |name| events(&real(name), 0, 1);
    let fill = assert_events!(heard("OrderFilled"), [Event::Fill(fill)] => fill);
    assert_eq!(
        (Level { price: fill.price, qty: fill.qty }, fill.side),
        (level("0.202", "500"), Some(Side::Sell))
    );
    assert_eq!((fill.match_id, fill.completes_order, fill.is_quote), (168_434_173_327_970_304, true, false));
    let [bid, ask] =
        assert_events!(heard("MassQuoteResponse"), [Event::Quote(bid), Event::Quote(ask), _] => [bid, ask]);
    assert_eq!((bid.status, ask.status), (QuoteStatus::CanceledByRequest, QuoteStatus::Unmodified));
    assert_eq!((ask.price, ask.qty, ask.reject_reason), (Some(decimal("0.26")), decimal("500"), None));
    assert_events!(
        heard("CancelOrderResponse"),
        [Event::Canceled(Canceled { order_id: 168_430_787_954_212_865, .. })]
    );
    for (name, reason, details) in [
        ("NewOrderReject", Refusal::New(OrderRejectReason::RateLimit), "Rate limit exceeded"),
        ("AmendOrderReject", Refusal::Amend(OrderRejectReason::OrderNotFound), ""),
        ("MassQuoteReject", Refusal::MassQuote(MassQuoteRejectReason::RateLimit), "Rate limit exceeded"),
    ] {
        assert_events!(heard(name), [Event::Rejected(it)] if (it.reason, it.details.as_str()) == (reason, details));
    }
}
