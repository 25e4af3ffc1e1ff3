//! Three invented venues that differ from Binance spot in the ways that real ones do. They keep the adapter trait
//! honest about each of those ways, whether or not a real adapter uses it.
//!
//! | | Modelled on | A book starts from | A diff follows if | Keepalive | Routes | Lost trades show |
//! |---|---|---|---|---|---|---|
//! | [`TwoRoutes`] | Binance futures | REST | previous <= L < id | frames | two | by id |
//! | [`Chained`] | OKX | the stream | previous = L, even downwards | text | one | by id and count |
//! | [`Counted`] | Bybit | the stream | id = L + 1; 1 restarts | text | one | never |
//!
//! All three share one text format: `KIND SYMBOL TIME PRICE_EXPONENT QTY_EXPONENT PREVIOUS_ID ID NUMBERS…`.

use std::marker::PhantomData;

use spinfeed::internals::feed::limits::{MILLISECOND_NS, SECOND_NS};
use spinfeed::internals::feed::{
    Action, Adapter, Book, BookSource, Continuity, Exponents, Header, Keepalive, MessageHandler, Reply,
    RestSnapshots, Rules, SnapshotError, SnapshotWeights, Subscription, SubscriptionBatch, Trade,
    Undecodable,
};
use spinfeed::internals::feed::{SnapshotRequest, Stream};
use spinfeed::internals::sim::websocket::Listing;
use spinfeed::internals::sim::websocket::market::{Body, Event, Level, Snapshot};
use spinfeed::market::Side;

use super::{Dialect, Request, TradeIds};
use crate::model::Delivery;

/// Few, so that one subscription takes several requests.
const STREAMS_PER_REQUEST: usize = 5;
const TEXT_KEEPALIVE: Keepalive = Keepalive::Text { ping: "ping", interval_ns: 2 * SECOND_NS };
const NO_TOP20: &[Stream] = &[Stream::BestBidAsk, Stream::Trade, Stream::Depth];

/// One row of the table.
pub trait Variant: Default + Send + 'static {
    const BOOK_SOURCE: BookSource = BookSource::Stream { depth: 50 };
    const KEEPALIVE: Keepalive = TEXT_KEEPALIVE;
    const STREAMS: &[Stream] = NO_TOP20;
    const TRADE_IDS: TradeIds;
    const TRADES_ROUTE: usize = 0;
    const ACKS_EACH_STREAM: bool = false;
    const DIFF_PER_CHANGE: bool = false;

    fn continuity(book_id: i64, previous_id: i64, id: i64) -> Continuity;
}

#[derive(Default)]
pub struct TwoRoutes;

#[derive(Default)]
pub struct Chained;

#[derive(Default)]
pub struct Counted;

impl Variant for TwoRoutes {
    const BOOK_SOURCE: BookSource = BookSource::Rest(RestSnapshots {
        weights: SnapshotWeights(&[(50, 2), (1000, 20)]),
        probe_depth: 1,
        path: |_, symbol| symbol.into(),
        parse: parse_snapshot,
    });
    const KEEPALIVE: Keepalive = Keepalive::Frames;
    const STREAMS: &[Stream] = &Stream::ALL;
    const TRADE_IDS: TradeIds = TradeIds::Consecutive;
    const TRADES_ROUTE: usize = 1;

    fn continuity(book_id: i64, previous_id: i64, id: i64) -> Continuity {
        match () {
            () if id <= book_id => Continuity::Duplicate,
            () if previous_id <= book_id => Continuity::Next,
            () => Continuity::Gap,
        }
    }
}

impl Variant for Chained {
    const TRADE_IDS: TradeIds = TradeIds::Aggregated;
    const ACKS_EACH_STREAM: bool = true;

    fn continuity(book_id: i64, previous_id: i64, id: i64) -> Continuity {
        match () {
            () if previous_id == book_id && id != book_id => Continuity::Next,
            () if id <= book_id => Continuity::Duplicate,
            () => Continuity::Gap,
        }
    }
}

impl Variant for Counted {
    const TRADE_IDS: TradeIds = TradeIds::Unrelated;
    const DIFF_PER_CHANGE: bool = true;

    fn continuity(book_id: i64, _: i64, id: i64) -> Continuity {
        match id - book_id {
            ..=0 => Continuity::Duplicate,
            1 => Continuity::Next,
            2.. => Continuity::Gap,
        }
    }
}

/// The adapter of a variant.
#[derive(Default)]
pub struct TextAdapter<V>(PhantomData<V>);

impl<V: Variant> Adapter for TextAdapter<V> {
    type Error = &'static str;

    const RULES: Rules = Rules {
        name: "Invented",
        section: "invented",
        book_source: V::BOOK_SOURCE,
        renumbers_books: matches!(V::BOOK_SOURCE, BookSource::Stream { .. }),
        keepalive: V::KEEPALIVE,
        streams_per_connection: 1024,
        streams_per_request: STREAMS_PER_REQUEST,
        send_spacing_ns: 250 * MILLISECOND_NS,
        attempts_per_window: 240,
        attempt_window_ns: 300 * SECOND_NS,
        default_pauses: &[],
    };

    fn route(stream: Stream) -> usize {
        if stream == Stream::Trade { V::TRADES_ROUTE } else { 0 }
    }

    fn subscriptions(batch: &SubscriptionBatch<'_>) -> Vec<Subscription> {
        let symbols = batch.instruments.iter().map(|instrument| instrument.symbol());
        let names =
            symbols.flat_map(|symbol| batch.streams.iter().map(move |&it| format!("{symbol}:{}", it as u8)));
        let request = |(names, id): (&[String], u64)| Subscription {
            text: format!("{:?} {id} {}", batch.action, names.join(" ")),
            acks: if V::ACKS_EACH_STREAM { names.len() } else { 1 },
        };
        Vec::from_iter(names).chunks(batch.streams_per_request).zip(batch.first_id..).map(request).collect()
    }

    fn on_binary(&mut self, payload: &[u8], mut handler: impl MessageHandler<Self::Error>) {
        let bytes = payload.len();
        handler.on_undecodable(Undecodable {
            error: "not text",
            bytes,
            is_unknown_kind: false,
            follows_id: None,
        });
    }

    fn on_text(&mut self, text: &str, mut handler: impl MessageHandler<Self::Error>) {
        let (kind, rest) = text.split_once(' ').unwrap_or((text, ""));
        match kind {
            "ok" => return handler.on_reply(Reply::Accepted(rest.parse().unwrap()), text),
            "no" => return handler.on_reply(Reply::Rejected, text),
            "pong" => return handler.on_reply(Reply::Pong, text),
            "bye" => return handler.on_reply(Reply::Shutdown, text),
            _ => {}
        }
        let (symbol, mut header, numbers) = parse(rest);
        if kind == "trades" {
            let trades = Vec::from_iter(numbers.as_chunks().0.iter().map(|&[id, count, price, qty]| Trade {
                id,
                first_id: if count == 0 { Trade::UNKNOWN_FIRST_ID } else { id - count + 1 },
                price,
                qty,
                aggressor: Side::Buy,
                transact_ns: header.event_ns,
            }));
            header.first_id = trades[0].first_id;
            return handler.on_trades(symbol, &header, trades.into_iter());
        }
        let [bids, asks] = sides(&numbers).map(Vec::into_iter);
        match kind {
            "quote" => handler.on_quote(symbol, &header, [bids, asks].map(|mut side| side.next().unwrap())),
            "diff" => handler.on_diff(symbol, &header, bids, asks),
            "top" => handler.on_top20(symbol, &header, bids, asks),
            _ => {
                if V::DIFF_PER_CHANGE && header.last_id == 1 {
                    handler.on_book_restart(symbol, header.event_ns);
                }
                handler.on_snapshot(symbol, &header, bids, asks);
            }
        }
    }

    fn continuity(update_id: i64, diff: &Header) -> Continuity {
        V::continuity(update_id, diff.first_id - 1, diff.last_id)
    }
}

impl<V: Variant> Dialect for V {
    type Adapter = TextAdapter<V>;

    const STREAMS: &[Stream] = V::STREAMS;
    const TRADE_IDS: TradeIds = V::TRADE_IDS;
    const DIFF_PER_CHANGE: bool = V::DIFF_PER_CHANGE;
    const CLIENT_SILENCE_MS: Option<u64> =
        if matches!(V::KEEPALIVE, Keepalive::Frames) { None } else { Some(8000) };
    const SHUTDOWN: &str = "bye";
    const REJECTION: &str = "no";

    fn route(stream: Stream) -> usize {
        if stream == Stream::Trade { V::TRADES_ROUTE } else { 0 }
    }

    fn encode(event: &Event<'_>) -> Delivery {
        let (kind, ids, numbers) = match event.body {
            Body::Quote { update_id, bid, ask } => {
                ("quote", [update_id - 1, update_id], levels(&[bid], &[ask]))
            }
            Body::Depth20 { update_id, bids, asks } => {
                ("top", [update_id - 1, update_id], levels(bids, asks))
            }
            Body::Diff { first_id, last_id, bids, asks } => {
                ("diff", [first_id - 1, last_id], levels(bids, asks))
            }
            Body::Trades(fills) => {
                let last = fills[fills.len() - 1];
                let numbers = match V::TRADE_IDS {
                    TradeIds::Aggregated => vec![last.id, fills.len() as i64, last.price, last.qty],
                    ids => {
                        let count = i64::from(ids == TradeIds::Consecutive);
                        fills.iter().flat_map(|fill| [fill.id, count, fill.price, fill.qty]).collect()
                    }
                };
                ("trades", [0, last.id], numbers)
            }
        };
        Delivery::Text(message(kind, event.listing, event.time_us, ids, &numbers))
    }

    fn read_request(text: &str) -> Request {
        let [verb @ ("Subscribe" | "Unsubscribe"), id, ref names @ ..] = Vec::from_iter(text.split(' '))[..]
        else {
            assert_eq!(text, "ping");
            return Request { action: Action::Subscribe, streams: Vec::new(), replies: vec!["pong".into()] };
        };
        let stream = |name: &&str| {
            let (symbol, stream) = name.split_once(':').unwrap();
            (symbol.to_owned(), Stream::ALL[stream.parse::<usize>().unwrap()])
        };
        let replies = vec![format!("ok {id}"); if V::ACKS_EACH_STREAM { names.len() } else { 1 }];
        let action = if verb == "Subscribe" { Action::Subscribe } else { Action::Unsubscribe };
        Request { action, streams: names.iter().map(stream).collect(), replies }
    }

    fn snapshot(book: &Snapshot, time_us: i64) -> String {
        message("book", &book.listing, time_us, [-1, book.update_id], &levels(&book.bids, &book.asks))
    }

    fn weight(depth: u32) -> u32 {
        if depth <= 50 { 2 } else { 20 }
    }
}

fn message(
    kind: &str,
    listing: &Listing,
    time_us: i64,
    [previous_id, id]: [i64; 2],
    numbers: &[i64],
) -> String {
    let Listing { name, price_exponent, qty_exponent, .. } = listing;
    let head = format!("{kind} {name} {time_us} {price_exponent} {qty_exponent} {previous_id} {id}");
    numbers.iter().fold(head, |text, number| text + " " + &number.to_string())
}

/// The number of bids, and then each level's price and quantity.
fn levels(bids: &[Level], asks: &[Level]) -> Vec<i64> {
    let numbers = bids.iter().chain(asks).flat_map(|level| [level.price, level.qty]);
    [bids.len() as i64].into_iter().chain(numbers).collect()
}

fn sides(numbers: &[i64]) -> [Vec<(i64, i64)>; 2] {
    let mut bids = Vec::from_iter(numbers[1..].as_chunks().0.iter().map(|&[price, qty]| (price, qty)));
    let asks = bids.split_off(numbers[0] as usize);
    [bids, asks]
}

/// All that follows a message's kind.
fn parse(text: &str) -> (&[u8], Header, Vec<i64>) {
    let (symbol, numbers) = text.split_once(' ').unwrap();
    let mut numbers = numbers.split(' ').map(|number| number.parse::<i64>().unwrap());
    let [time_us, price, qty, previous_id, last_id] = [(); 5].map(|()| numbers.next().unwrap());
    let exponents = Exponents { price: price as i8, qty: qty as i8 };
    let header = Header { event_ns: time_us * 1000, exponents, first_id: previous_id + 1, last_id };
    (symbol.as_bytes(), header, numbers.collect())
}

fn parse_snapshot(request: &SnapshotRequest, body: &[u8]) -> Result<Box<Book>, SnapshotError> {
    let (_, header, numbers) = parse(str::from_utf8(body).unwrap().strip_prefix("book ").unwrap());
    let [bids, asks] = sides(&numbers);
    Ok(Box::new(Book::new(header.last_id, header.exponents, [&bids, &asks], request.depth as usize)))
}
