use super::*;

fn definition(bench: &mut Bench, symbol: &str) -> Value {
    body(&bench.get(&format!("/api/v3/exchangeInfo?symbol={symbol}")))["symbols"][0].take()
}

#[test]
fn a_halted_symbol_is_in_break_and_silent_and_resumes_in_sequence() {
    let mut bench = Bench::new(Limits::default());
    let line = bench.open("/ws/btcusdt@depth");
    bench.advance(3);
    let (_, last_id) = diff_ids(&bench.receive(line)[0]);
    bench.inject(Fault::Halt("btcusdt".into()));
    bench.inject(Fault::Clear);
    bench.advance(3);
    assert_eq!(bench.receive(line), []);
    assert_eq!(definition(&mut bench, "BTCUSDT")["status"], "BREAK");
    assert_eq!(definition(&mut bench, "ETHUSDT")["status"], "TRADING");

    bench.inject(Fault::Resume("btcusdt".into()));
    bench.advance(3);
    assert_eq!(diff_ids(&bench.receive(line)[0]), (last_id + 1, last_id + 3));
    assert_eq!(definition(&mut bench, "BTCUSDT")["status"], "TRADING");
}

#[test]
fn a_symbol_is_unknown_and_silent_before_its_listing_and_after_its_delisting() {
    let unlisted = vec![Listing::named("NEWUSDT")];
    let mut bench = Bench::with(Options { unlisted, paused: true, ..Options::default() });
    let line = bench.open("/ws/newusdt@depth");
    let name = || "newusdt".to_owned();
    for (fault, is_listed) in
        [(Fault::Clear, false), (Fault::List(name()), true), (Fault::Delist(name()), false)]
    {
        bench.inject(fault);
        bench.advance(3);
        assert_eq!(bench.receive(line).len(), usize::from(is_listed));
        assert_eq!(bench.get("/api/v3/exchangeInfo").contains("NEWUSDT"), is_listed);
        for target in ["depth?symbol=NEWUSDT", "exchangeInfo?symbols=%5B%22BTCUSDT%22,%22NEWUSDT%22%5D"] {
            let code = body(&bench.get(&format!("/api/v3/{target}")))["code"].as_i64();
            assert_eq!(code, (!is_listed).then_some(-1121), "{target}");
        }
    }
    assert_eq!(bench.violations(), []);
}

#[test]
fn a_changed_tick_shows_in_the_definition_and_in_prices() {
    let mut bench = Bench::new(Limits::default());
    for (tick, has_half_cents) in [("0.00500000", true), ("0.01000000", false)] {
        bench.inject(Fault::ChangeTick("btcusdt".into()));
        bench.advance(100);
        assert_eq!(definition(&mut bench, "BTCUSDT")["filters"][0]["tickSize"], tick);
        let bids = bench.venue.exchange.market.snapshot(0, 200).bids;
        assert_eq!(bids.iter().any(|level| level.price % 1_000_000 != 0), has_half_cents);
    }
}
