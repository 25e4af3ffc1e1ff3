use super::*;

/// Two connections to the same diff stream.
fn two_lines() -> (Bench, usize, usize) {
    let mut bench = Bench::new(Limits::default());
    let (old, new) = (bench.open("/ws/btcusdt@depth"), bench.open("/stream?streams=btcusdt@depth"));
    (bench, old, new)
}

#[test]
fn a_lagging_line_carries_the_same_messages_later() {
    let (mut bench, old, new) = two_lines();
    bench.inject(Fault::Lag(Which::Newest, Duration::from_millis(300)));
    bench.advance(3);
    bench.wait(299);
    assert_eq!(bench.receive(new), []);
    bench.wait(1);
    let late = bench.receive(new);
    assert_eq!((late.len(), late), (1, bench.receive(old)));
}

#[test]
fn a_gap_hits_one_line_or_all() {
    let (mut bench, old, new) = two_lines();
    bench.inject(Fault::DiffGap("btcusdt".into(), Which::Oldest));
    bench.inject(Fault::DiffGap("btcusdt".into(), Which::All));
    (0..3).for_each(|_| bench.advance(5));
    let [old, new] = [old, new].map(|line| bench.receive(line).iter().map(diff_ids).collect::<Vec<_>>());
    assert_eq!(old, new[1..]);
    assert_eq!(new[1].0, new[0].1 + 6);
    assert!(bench.venue.inject(Fault::DiffGap("nosuch".into(), Which::All)).is_err());
    assert!(bench.venue.inject(Fault::Close(Which::Id(3))).is_err());
}

#[test]
fn data_silence_still_pings_and_link_silence_says_nothing() {
    let (mut bench, old, new) = two_lines();
    bench.inject(Fault::DataSilence(Which::Oldest));
    bench.inject(Fault::LinkSilence(Which::Newest));
    bench.advance(3);
    bench.wait(20_000);
    assert!(matches!(bench.receive(old)[..], [Message::Ping(_)]));
    assert_eq!(bench.call(new, "LIST_SUBSCRIPTIONS", Value::Null), None);
    bench.inject(Fault::Clear);
    bench.advance(3);
    assert_eq!([old, new].map(|line| bench.receive(line).len()), [1, 0]);
}

#[test]
fn a_shutdown_is_announced_in_both_shapes_and_data_flows_until_it() {
    let (mut bench, old, new) = two_lines();
    bench.inject(Fault::ServerShutdown(Which::All, Duration::from_secs(2)));
    assert!(bench.receive(old)[0].to_string().starts_with(r#"{"e":"serverShutdown""#));
    assert!(bench.receive(new)[0].to_string().starts_with(r#"{"stream":"!serverShutdown""#));
    bench.wait(1999);
    bench.advance(1);
    bench.wait(1);
    let last = bench.receive(old);
    assert_eq!((last.len(), close_code(&last)), (2, Some(1001)));
}

#[test]
fn fragments_reassemble_to_the_same_messages_around_control_frames() {
    let run = |fault| {
        let (mut bench, line, _) = two_lines();
        bench.inject(fault);
        (0..50).for_each(|_| bench.advance(2));
        bench.receive(line).into_iter().partition::<Vec<_>, _>(Message::is_binary)
    };
    let ((whole, none), (pieced, between)) = (run(Fault::Clear), run(Fault::Fragment));
    assert_eq!(whole, pieced);
    assert_eq!((none.len(), between.len()), (0, 50));
}

#[test]
fn messages_can_be_foreign_short_or_newer() {
    let (mut bench, line, _) = two_lines();
    bench.inject(Fault::UnknownTemplate);
    bench.inject(Fault::Undecodable("BTCUSDT".into(), Stream::Depth));
    bench.advance(1);
    bench.inject(Fault::NewerSchema);
    bench.advance(1);
    let frames: Vec<_> = bench.receive(line).into_iter().map(Message::into_data).collect();
    assert_eq!(frames[0][2..4], 10_099_u16.to_le_bytes());
    assert!(!frames[1].ends_with(b"BTCUSDT"));
    assert!(frames[2].ends_with(b"BTCUSDT") && frames[2][0] > 26 && frames[2][6] == 1);
}

#[test]
fn a_slow_snapshot_is_old_when_it_comes() {
    let mut bench = Bench::new(Limits::default());
    bench.inject(Fault::SlowSnapshots(Duration::from_secs(1)));
    let asked_at_id = bench.venue.exchange.market.snapshot(0, 1).update_id;
    let (client, reply) = bench.request("/api/v3/depth?symbol=BTCUSDT", "");
    assert_eq!(reply, "");
    bench.advance(5);
    bench.wait(1000);
    assert_eq!(body(&bench.output(client))["lastUpdateId"], asked_at_id);
}

#[test]
fn refusals_run_out_and_keep_to_their_endpoint() {
    let mut bench = Bench::new(Limits::default());
    bench.inject(Fault::RefuseSnapshots(Refusal::new(429, 1).retry_after(3)));
    bench.inject(Fault::RefuseStreams(Refusal::new(451, 1)));
    bench.inject(Fault::IgnoreSubscriptions(1));
    assert!(bench.get("/api/v3/exchangeInfo").starts_with("HTTP/1.1 200"));
    assert!(bench.get("/api/v3/depth?symbol=BTCUSDT").contains("Retry-After: 3\r"));
    assert!(bench.upgrade("/ws", API_KEY).1.starts_with("HTTP/1.1 451"));
    let client = bench.open("/ws");
    assert_eq!(bench.call(client, "SUBSCRIBE", json!(["btcusdt@trade"])), None);
    assert_eq!(bench.venue.stats().streams(), 0);
    assert!(bench.call(client, "SUBSCRIBE", json!(["btcusdt@trade"])).is_some());
    bench.wait(3000);
    assert!(bench.get("/api/v3/depth?symbol=BTCUSDT").starts_with("HTTP/1.1 200"));
    assert_eq!(bench.violations(), []);
}

#[test]
fn a_stall_spares_other_streams_other_symbols_and_later_connections() {
    let target = "/stream?streams=btcusdt@depth/btcusdt@depth20/ethusdt@depth";
    for (stream, spared) in [(Some(Stream::Depth20), 2), (None, 1)] {
        let mut bench = Bench::new(Limits::default());
        let old = bench.open(target);
        bench.inject(Fault::StallStream("btcusdt".into(), stream, Which::All));
        let new = bench.open(target);
        bench.advance(3);
        let [stalled, whole] = [old, new].map(|line| bench.receive(line));
        assert_eq!((stalled.len(), whole.len()), (spared, 3));
        assert!(!stalled.contains(&whole[1]) && stalled.contains(&whole[2]));
        bench.inject(Fault::Clear);
        bench.advance(3);
        assert_eq!(bench.receive(old).len(), 3);
    }
}

#[test]
fn a_trend_keeps_its_pace_until_it_is_cleared() {
    let mut bench = Bench::with(Options { rate: 0, ..Options::default() });
    let books = |bench: &Bench| [0, 1].map(|symbol| bench.venue.exchange.market.snapshot(symbol, 100));
    let [before, other] = books(&bench);
    bench.inject(Fault::Trend("btcusdt".into(), 16));
    (0..32).for_each(|_| bench.wait(125));
    bench.inject(Fault::Clear);
    bench.wait(1000);
    let [after, other_after] = books(&bench);
    assert_eq!((after.bids[0].price, after.asks[0]), (before.asks[63].price, before.asks[64]));
    assert_eq!(other_after, other);
}

#[test]
fn one_symbols_snapshot_hangs_until_it_is_cleared() {
    let mut bench = Bench::new(Limits::default());
    bench.inject(Fault::HangSnapshots("btcusdt".into()));
    let (client, reply) = bench.request("/api/v3/depth?symbol=BTCUSDT", "");
    assert!(bench.get("/api/v3/depth?symbol=ETHUSDT").starts_with("HTTP/1.1 200"));
    bench.wait(3_600_000);
    assert_eq!(reply + &bench.output(client), "");
    bench.inject(Fault::Clear);
    bench.wait(0);
    assert!(bench.output(client).starts_with("HTTP/1.1 200"));
    assert!(bench.get("/api/v3/depth?symbol=BTCUSDT").starts_with("HTTP/1.1 200"));
}
