use super::*;

#[test]
fn an_upgrade_needs_the_key() {
    let mut bench = Bench::new(Limits::default());
    assert!(bench.request("/ws", "Sec-WebSocket-Key: x\r\n").1.ends_with("No X-MBX-APIKEY header"));
    let (_, reply) = bench.upgrade("/ws", "other");
    assert!(reply.starts_with("HTTP/1.1 400") && reply.ends_with("Invalid X-MBX-APIKEY header"));
    assert_eq!(bench.violations(), [Violation::Key, Violation::Key]);
}

#[test]
fn only_subscribed_streams_flow_and_a_wrong_symbol_is_silent() {
    let mut bench = Bench::new(Limits::default());
    let client = bench.open("/ws");
    let names = json!(["BTCUSDT@depth", "nosuch@depth", "币安人生usdt@depth"]);
    assert_eq!(bench.call(client, "SUBSCRIBE", names.clone()), Some(json!({"result": null, "id": 7})));
    assert_eq!(bench.call(client, "LIST_SUBSCRIPTIONS", Value::Null).unwrap()["result"], names);
    bench.advance(10);
    let [message] = bench.receive(client).try_into().unwrap();
    assert!(message.into_data().ends_with("币安人生USDT".as_bytes()));
    bench.call(client, "UNSUBSCRIBE", names);
    bench.advance(10);
    assert_eq!((bench.receive(client), bench.violations()), (vec![], vec![]));
    assert_eq!(bench.call(client, "SUBSCRIBE", json!(["btcusdt@bestbidask"])).unwrap()["error"]["code"], 2);
}

#[test]
fn a_ping_needs_an_echo_within_a_minute() {
    let mut bench = Bench::new(Limits::default());
    let (polite, rude) = (bench.open("/ws"), bench.open("/ws"));
    bench.wait(20_000);
    let [Message::Ping(payload)] = &bench.receive(polite)[..] else { panic!("no ping") };
    bench.send(polite, Message::Pong(payload.clone()));
    bench.send(rude, Message::Pong("unsolicited".into()));
    bench.wait(60_001);
    assert_eq!(close_code(&bench.receive(polite)), None);
    assert_eq!(close_code(&bench.receive(rude)), Some(1008));
    assert_eq!(bench.violations(), [Violation::PongMissed]);
}

#[test]
fn a_sixth_message_in_a_second_closes_the_connection() {
    for (gap_ms, code) in [(200, None), (199, Some(1008))] {
        let mut bench = Bench::new(Limits::default());
        let client = bench.open("/ws");
        for _ in 0..6 {
            bench.wait(gap_ms);
            bench.send(client, Message::Pong("".into()));
        }
        assert_eq!(close_code(&bench.receive(client)), code);
        assert_eq!(bench.violations().contains(&Violation::MessageRate), code.is_some());
    }
}

#[test]
fn a_late_simulator_does_not_blame_the_client() {
    let arrival = Arrival { earliest: Duration::ZERO, now: Duration::from_secs(2) };
    let mut window = crate::sim::websocket::rate_limits::SlidingWindow::default();
    assert!((0..10).all(|_| window.admit(arrival, 5, Duration::from_secs(1))));
}

#[test]
fn streams_requests_and_attempts_are_limited() {
    let mut bench = Bench::new(Limits { streams_per_connection: 2, attempts: 1, ..Limits::default() });
    let client = bench.open("/stream?streams=btcusdt@trade/%E5%B8%81@trade");
    assert_eq!(bench.call(client, "SUBSCRIBE", json!(["ethusdt@trade"])).unwrap()["error"]["code"], 4);
    assert_eq!(bench.call(client, "SUBSCRIBE", json!(vec!["btcusdt@trade"; 600])), None);
    assert!(bench.upgrade("/ws", API_KEY).1.starts_with("HTTP/1.1 429"));
    let violations = bench.violations();
    assert!(matches!(
        violations[..],
        [Violation::StreamCount, Violation::RequestLength(_), Violation::Attempts]
    ));
    bench.wait(300_000);
    bench.open("/ws");
}

#[test]
fn a_connection_is_cut_at_the_end_of_its_life() {
    let mut bench = Bench::new(Limits::default());
    let client = bench.open("/ws");
    bench.wait(24 * 3_600_000);
    assert_eq!(close_code(&bench.receive(client)), Some(1001));
}

#[test]
fn weight_runs_out_then_bans_then_returns_with_the_minute() {
    let mut bench = Bench::new(Limits::default());
    let target = "/api/v3/depth?symbol=BTCUSDT&limit=5000";
    for count in 1..=24 {
        assert!(bench.get(target).contains(&format!("X-MBX-USED-WEIGHT-1M: {}\r", 250 * count)));
    }
    bench.wait(20_000);
    let reply = bench.get(target);
    assert!(reply.starts_with("HTTP/1.1 429") && reply.contains("Retry-After: 40\r"), "{reply}");
    bench.wait(1000);
    assert!(bench.get(target).starts_with("HTTP/1.1 418"));
    bench.wait(39_000);
    assert_eq!(body(&bench.get(target))["bids"].as_array().unwrap().len(), 200);
    assert_eq!(bench.violations(), [Violation::Weight, Violation::RetryAfter]);
    assert_eq!(bench.venue.stats().snapshots["BTCUSDT"], 25);
}

#[test]
fn exchange_info_can_be_narrowed_and_refuses_an_unknown_symbol() {
    let mut bench = Bench::new(Limits::default());
    let info = body(&bench.get("/api/v3/exchangeInfo?symbols=%5B%22SHIBUSDT%22%5D"));
    let [shib] = &info["symbols"].as_array().unwrap()[..] else { panic!("{info}") };
    assert_eq!((&shib["baseAsset"], &shib["filters"][1]["stepSize"]), (&json!("SHIB"), &json!("1.00")));
    assert_eq!(body(&bench.get("/api/v3/exchangeInfo"))["symbols"].as_array().unwrap().len(), 12);
    assert_eq!(body(&bench.get("/api/v3/exchangeInfo?symbol=btcusdt"))["code"], -1121);
    assert_eq!(body(&bench.get("/api/v3/depth?symbol=BTCUSDT&limit=x"))["code"], -1100);
}

#[test]
fn a_client_that_does_not_read_is_cut_and_the_others_go_on() {
    let mut bench = Bench::new(Limits { backlog_bytes: 200_000, ..Limits::default() });
    let (stuck, reading) = (bench.open("/ws/btcusdt@depth20"), bench.open("/ws/btcusdt@depth20"));
    for _ in 0..450 {
        bench.advance(1);
        assert_eq!(bench.receive(reading).len(), 1);
    }
    assert!(!bench.venue.peers.contains_key(&stuck));
    assert_eq!(bench.venue.stats().slow_drops, 1);
}

#[test]
fn a_request_of_over_4088_bytes_gets_no_reply() {
    let mut bench = Bench::new(Limits::default());
    let client = bench.open("/ws");
    for (bytes, replies) in [(4088, 1), (4089, 0)] {
        bench.send(client, Message::text(format!("{:bytes$}", r#"{"method":"LIST_SUBSCRIPTIONS","id":1}"#)));
        assert_eq!(bench.receive(client).len(), replies);
    }
    assert_eq!(bench.violations(), [Violation::RequestLength(4089)]);
}
