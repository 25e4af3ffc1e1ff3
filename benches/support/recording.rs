//! Turns a recording of Binance's JSON streams into SBE messages.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, ensure};
use serde_json::Value;
use spinfeed::client::Client;
use spinfeed::internals::sim::binance::Listing;
use spinfeed::internals::sim::binance::market::{Body, Event, Level, Snapshot, Trade};
use spinfeed::market::{self, Decimal, InstrumentId};

use super::traffic::Message;

const EXPONENT: i8 = -8;
/// The JSON streams have no depth20, so one is cut from the book this often.
const DIFFS_PER_DEPTH20: usize = 5;

pub struct Recording {
    pub first_book: Snapshot,
    pub messages: Vec<Message>,
    pub last_book: Snapshot,
}

/// Bids and asks by price.
struct Book([BTreeMap<i64, i64>; 2]);

pub fn load(folder: &Path) -> anyhow::Result<Recording> {
    let context = || format!("cannot read a recording in {}", folder.display());
    convert(&read_lines(folder).with_context(context)?)
        .context("a snapshot or a field is missing")
        .with_context(context)
}

impl Recording {
    /// Panics unless the reader, having read it all, has the book that it ends with.
    pub fn check_book(&self, reader: &Client) {
        let (book, truth) =
            (reader.book(InstrumentId(0)).expect("the reader has no live book"), &self.last_book);
        let raw = |level: market::Level| Level { price: level.price.mantissa, qty: level.qty.mantissa };
        assert_eq!(book.update_id(), truth.update_id);
        assert!(book.bids().map(raw).eq(truth.bids.iter().copied()), "the bids differ");
        assert!(book.asks().map(raw).eq(truth.asks.iter().copied()), "the asks differ");
    }
}

fn read_lines(folder: &Path) -> anyhow::Result<Vec<Value>> {
    let mut paths = Vec::from_iter(fs::read_dir(folder)?.flatten().map(|entry| entry.path()));
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "gz"));
    paths.sort();
    ensure!(!paths.is_empty(), "there is no .gz file");
    let mut lines = Vec::new();
    for path in paths {
        for line in BufReader::new(flate2::read::MultiGzDecoder::new(File::open(path)?)).lines() {
            lines.push(serde_json::from_str(line?.split_once(' ').context("a line has no time")?.1)?);
        }
    }
    Ok(lines)
}

fn convert(lines: &[Value]) -> Option<Recording> {
    let stream = Vec::from_iter(lines.iter().filter_map(|line| line.get("data")));
    let listing = Listing {
        price_exponent: EXPONENT,
        qty_exponent: EXPONENT,
        ..Listing::named(stream.first()?["s"].as_str()?)
    };
    let rest = lines.iter().find(|line| line.get("lastUpdateId").is_some())?;
    let (mut book, mut book_id) = (Book(Default::default()), rest["lastUpdateId"].as_i64()?);
    book.apply([&levels(&rest["bids"])?, &levels(&rest["asks"])?]);
    let first_book = book.top(usize::MAX, &listing, book_id);

    let (mut messages, mut time_us, mut diffs) = (Vec::new(), 0, 0);
    // SBE sends the trades of one moment in one message.
    let is_one_message =
        |a: &&Value, b: &&Value| a["e"] == "trade" && ["e", "E", "T"].iter().all(|key| a[key] == b[key]);
    for group in stream.chunk_by(is_one_message) {
        let data = group[0];
        time_us = data["E"].as_i64().map_or(time_us, |millis| millis * 1_000);
        let mut push =
            |body: Body<'_>| messages.push(Event { symbol: 0, listing: &listing, time_us, body }.into());
        match data["e"].as_str() {
            Some("trade") => {
                push(Body::Trades(&group.iter().copied().map(trade).collect::<Option<Vec<_>>>()?))
            }
            Some("depthUpdate") if data["u"].as_i64()? <= book_id => {}
            Some("depthUpdate") => {
                let (bids, asks) = (&levels(&data["b"])?, &levels(&data["a"])?);
                book.apply([bids, asks]);
                (book_id, diffs) = (data["u"].as_i64()?, diffs + 1);
                push(Body::Diff { first_id: data["U"].as_i64()?, last_id: book_id, bids, asks });
                if diffs % DIFFS_PER_DEPTH20 == 0 {
                    let top = book.top(20, &listing, book_id);
                    push(Body::Depth20 { update_id: book_id, bids: &top.bids, asks: &top.asks });
                }
            }
            _ => {
                let (bid, ask) = (level(&data["b"], &data["B"])?, level(&data["a"], &data["A"])?);
                push(Body::Quote { update_id: data["u"].as_i64()?, bid, ask });
            }
        }
    }
    Some(Recording { first_book, messages, last_book: book.top(usize::MAX, &listing, book_id) })
}

impl Book {
    fn apply(&mut self, changes: [&[Level]; 2]) {
        for (side, changes) in self.0.iter_mut().zip(changes) {
            for &Level { price, qty } in changes {
                if qty == 0 {
                    side.remove(&price)
                } else {
                    side.insert(price, qty)
                };
            }
        }
    }

    fn top(&self, depth: usize, listing: &Listing, update_id: i64) -> Snapshot {
        let [bids, asks] =
            self.0.each_ref().map(|side| side.iter().map(|(&price, &qty)| Level { price, qty }));
        let (bids, asks) = (bids.rev().take(depth).collect(), asks.take(depth).collect());
        Snapshot { listing: listing.clone(), update_id, last_trade_id: 0, bids, asks }
    }
}

fn trade(data: &Value) -> Option<Trade> {
    let Level { price, qty } = level(&data["p"], &data["q"])?;
    Some(Trade { id: data["t"].as_i64()?, price, qty, buyer_is_maker: data["m"].as_bool()? })
}

fn levels(pairs: &Value) -> Option<Vec<Level>> {
    pairs.as_array()?.iter().map(|pair| level(&pair[0], &pair[1])).collect()
}

fn level(price: &Value, qty: &Value) -> Option<Level> {
    let mantissa = |text: &Value| text.as_str()?.parse::<Decimal>().ok()?.mantissa_at(EXPONENT);
    Some(Level { price: mantissa(price)?, qty: mantissa(qty)? })
}
