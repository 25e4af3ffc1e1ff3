//! The whole path, through TLS and the ring.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;
use spinfeed::internals::feed::Stream;
use spinfeed::internals::sim::binance::{API_KEY, Fault, Limits, Listing, Options, Refusal, Which};
use spinfeed::market::Reason::*;
use spinfeed::market::State::*;
use spinfeed::market::{Decimal, InstrumentId};

use crate::rig::{Rig, gentle};
use crate::support::{Process, spinfeed};

#[test]
fn every_way_of_receiving_gives_exact_books_and_answers_pings() {
    let limits = Limits { ping_interval: Duration::from_millis(300), ..Limits::default() };
    for (tls12, engine) in [
        (false, json!({"kernel_timestamps": true})),
        (false, json!({"tls": "rustls", "peek": false})),
        (true, json!({})),
        (false, json!({"poll": "direct"})),
    ] {
        let mut rig = Rig::start(Options { tls12, limits, ..gentle() }, json!({"engine": engine}));
        rig.read_until("pongs", |rig| rig.venue.stats().connections[0].pongs >= 2);
        rig.finish();
    }
}

#[test]
fn direct_reads_follow_connections_as_they_come_and_go() {
    let mut rig = Rig::start(gentle(), json!({"binance": {"lines": 2}, "engine": {"poll": "direct"}}));
    rig.read_until("both lines", |rig| rig.counter("binance_line_up") == 2);
    rig.inject(Fault::ServerShutdown(Which::Oldest, Duration::from_secs(60)));
    rig.read_until("a handover", |rig| rig.counter("binance_line_handovers") == 1);
    rig.inject(Fault::Close(Which::All));
    rig.read_until("new connections", |rig| rig.counter("binance_line_connects") >= 5);
    rig.venue.advance(500);
    rig.assert_converges();
    rig.finish();
}

#[test]
fn fragments_a_newer_schema_and_unknown_templates_cost_nothing() {
    let mut rig = Rig::start(gentle(), json!({}));
    for fault in [Fault::Fragment, Fault::NewerSchema, Fault::UnknownTemplate] {
        rig.inject(fault);
    }
    rig.venue.advance(50);
    rig.read_until("the unknown template", |rig| rig.counter("binance_unknown_templates") == 1);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty));
    rig.finish();
}

/// With the market stopped, no later event can wake a socket that was left half read.
#[test]
fn a_burst_of_many_reads_is_drained_to_its_last_byte() {
    let mut rig = Rig::start(Options { paused: true, ..gentle() }, json!({}));
    rig.venue.advance(2000);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty));
}

#[test]
fn each_fault_reaches_the_reader_with_its_reason_and_spares_other_symbols() {
    let mut rig = Rig::start(gentle(), json!({"binance": {"snapshot_depth": 100}}));
    let name = |symbol: usize| ["BTCUSDT", "ETHUSDT", "SOLUSDT"][symbol].to_owned();
    for (symbol, fault, status, counter) in [
        (0, Fault::DiffGap(name(0), Which::All), (Stale, Gap), "binance_gaps"),
        (1, Fault::CrossedBook(name(1)), (Stale, Crossed), "binance_crossed_books"),
        (2, Fault::WrongBook(name(2)), (Stale, Mismatch), "binance_mismatches"),
        (0, Fault::Undecodable(name(0), Stream::Trade), (Live, TradeGap), "binance_undecodable"),
        (1, Fault::ChangeExponents(name(1)), (Stale, ExponentChanged), "binance_resyncs"),
        (2, Fault::TradeGap(name(2), Which::All), (Live, TradeGap), "binance_trade_gaps"),
    ] {
        let before = rig.counter(counter);
        rig.venue.advance(100);
        rig.inject(fault);
        rig.read_until(counter, |rig| {
            rig.counter(counter) > before && rig.statuses[symbol].contains(&status)
        });
        rig.assert_converges();
        rig.statuses[symbol].clear();
        assert!(rig.statuses.iter().all(Vec::is_empty), "{counter}: {:?}", rig.statuses);
    }
    assert!(rig.finish().stderr.contains("Binance BTCUSDT: stale (gap)"));
}

#[test]
fn a_server_shutdown_leaves_no_hole() {
    let mut rig = Rig::start(gentle(), json!({}));
    rig.inject(Fault::Lag(Which::All, Duration::from_millis(300)));
    rig.inject(Fault::ServerShutdown(Which::All, Duration::from_secs(60)));
    rig.read_until("the handover", |rig| rig.counter("binance_line_handovers") == 1);
    rig.assert_converges();
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);
    assert_eq!(rig.venue.stats().snapshots.values().sum::<u64>(), 3);
    rig.finish();
}

#[test]
fn every_drop_is_counted_and_logged_with_its_cause() {
    let mut rig =
        Rig::start(gentle(), json!({"connection": {"link_timeout": 3}, "binance": {"snapshot_depth": 100}}));
    for (count, (fault, reason, words)) in (1..).zip([
        (Fault::Close(Which::All), Disconnected, "closed it with code 1001"),
        (Fault::Disconnect(Which::All), Disconnected, "disconnected: "),
        (Fault::LinkSilence(Which::All), Silence, "the link is dead"),
    ]) {
        rig.inject(fault);
        rig.read_until("the drop", |rig| rig.counter("binance_line_disconnects") == count);
        rig.read_until(words, |rig| rig.engine.stderr().matches("disconnected: ").count() == count as usize);
        rig.read_until("its status", |rig| rig.statuses[0].len() > 1);
        rig.assert_converges();
        assert_eq!(std::mem::take(&mut rig.statuses[0])[0], (Stale, reason));
        assert!(rig.engine.stderr().contains(words));
    }
    let log = rig.finish().stderr;
    assert!(log.contains("(EOF)") || log.contains("socket error"), "{log}");
}

#[test]
fn a_quote_that_an_outage_hid_is_corrected_in_the_table() {
    let mut rig = Rig::start(Options { paused: true, ..gentle() }, json!({}));
    rig.venue.advance(50);
    rig.assert_converges();
    let id = InstrumentId(0);
    let before = rig.client.latest_quote(id).unwrap().value;
    rig.venue.pause();
    rig.inject(Fault::DataSilence(Which::All));
    rig.venue.advance(200);
    rig.inject(Fault::Disconnect(Which::All));
    rig.read_until("a new book", |rig| rig.statuses[0].last() == Some(&(Live, Synchronized)));
    let (quote, book) = (rig.client.latest_quote(id).unwrap(), rig.client.book(id).unwrap());
    assert_eq!((quote.state, quote.value.bid, quote.value.ask), (Live, book.best_bid(), book.best_ask()));
    assert_ne!((before.bid, before.ask), (quote.value.bid, quote.value.ask));
}

#[test]
fn a_refusal_after_the_start_keeps_the_rest_running() {
    let mut rig = Rig::start(gentle(), json!({"binance": {"lines": 2}}));
    rig.read_until("both lines", |rig| rig.counter("binance_line_up") == 2);
    rig.venue.advance(10);
    rig.assert_converges();
    rig.inject(Fault::RefuseStreams(Refusal::new(451, 2)));
    rig.inject(Fault::Disconnect(Which::Newest));
    rig.read_until("the line's return", |rig| rig.counter("binance_line_connects") == 3);
    assert!(rig.statuses.iter().all(Vec::is_empty), "{:?}", rig.statuses);

    rig.inject(Fault::RefuseSnapshots(Refusal::new(429, 1).retry_after(1)));
    rig.inject(Fault::DiffGap("BTCUSDT".into(), Which::All));
    rig.read_until("the rate limit", |rig| rig.counter("binance_rate_limited") == 1);
    let log = rig.finish().stderr;
    assert!(log.contains("does not serve the region") && log.contains("no snapshot: HTTP 429"), "{log}");
}

#[test]
fn the_engine_ends_when_its_attempts_run_out() {
    let rig = Rig::start(gentle(), json!({"connection": {"max_reconnect_attempts": 2}}));
    rig.inject(Fault::RefuseStreams(Refusal::new(503, 100)));
    rig.inject(Fault::Disconnect(Which::All));
    assert!(rig.engine.wait().exited(1).stderr.contains("max_reconnect_attempts"));
    assert_eq!(rig.venue.stats().attempts, 1 + 2);
}

#[test]
fn names_in_any_script_and_any_scale_reach_the_output() {
    let listings = ["币安人生USDT", "SHIBUSDT", "BTCIDRT"].map(Listing::named).into();
    let rig = Rig::start(Options { listings, ..gentle() }, json!({}));
    let shib = rig.client.find("SHIBUSDT").unwrap();
    assert_eq!((shib.tick_size(), shib.step_size()), (Decimal::new(1, -8), Decimal::new(1, 0)));
    let mut book = spinfeed(["book", "币安人生usdt", "--json", "--socket"]);
    let printed = Process::run(book.arg(rig.venue.control_socket())).exited(0).json_lines();
    assert_eq!((&printed[0]["symbol"], &printed[0]["state"]), (&json!("币安人生USDT"), &json!("live")));
    rig.finish();
}

#[test]
fn the_key_is_in_neither_the_log_nor_the_segment() {
    let rig = Rig::start(gentle(), json!({"logging": {"level": "DEBUG"}}));
    let segment = std::fs::read(segment_path(&rig));
    let text = String::from_utf8_lossy(&segment.unwrap()).into_owned();
    assert!(text.contains("BTCUSDT") && !text.contains(&API_KEY[..12]));
    rig.finish();
}

#[test]
fn a_large_table_takes_memory_only_for_what_is_listed_even_with_memory_locked() {
    let engine = json!({"max_instruments": 393_216, "ring_slots": 65_536, "lock_memory": true});
    let rig = Rig::start(gentle(), json!({"engine": engine}));
    let segment = std::fs::metadata(segment_path(&rig)).unwrap();
    assert!(segment.len() > 600 << 20 && segment.blocks() * 512 < 30 << 20, "{segment:?}");
    rig.finish();
}

fn segment_path(rig: &Rig) -> PathBuf {
    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", rig.engine.id())).unwrap();
    let is_segment =
        |path: &_| std::fs::read_link(path).is_ok_and(|to| to.to_string_lossy().contains("memfd:"));
    descriptors.map(|entry| entry.unwrap().path()).find(is_segment).unwrap()
}
