//! The TCP client, against the simulator on loopback.

use std::io::ErrorKind;

use spinfeed::internals::sim::starbase::{
    self as sim, Fault, GatewayFault, GatewayOptions, SECRET, Simulator,
};
use spinfeed::market::Side;
use spinfeed::orders::*;

use crate::rig::{PERPETUAL, assert_events, decimal, key, level, quiet_market};
use crate::script::{Script, filled};
use crate::support::{Process, allocations, spinfeed, wait_for};

/// No heartbeat or rate limit depends on how busy the machine is.
pub fn patient_gateway() -> GatewayOptions {
    GatewayOptions {
        heartbeat_seconds: 600,
        order_rate: 10_000,
        quote_rate: 10_000,
        ..GatewayOptions::default()
    }
}

fn simulator() -> Simulator {
    Simulator::start(sim::Options { gateway: patient_gateway(), ..quiet_market() }).unwrap()
}

#[track_caller]
fn next(client: &mut Client) -> [Event; 1] {
    [wait_for("an event", || client.poll())]
}

fn bid(id: i64) -> NewOrder {
    NewOrder::limit(PERPETUAL.id, ClientOrderId(id), Side::Buy, level("63000", "10"))
}

#[test]
fn trading_and_recovering_never_allocate() {
    let simulator = simulator();
    let mut client =
        Client::connect(simulator.gateway(), key().order_rate(999, 999).quote_rate(999, 999)).unwrap();
    let (order, quotes) = (bid(1), [Quote::new(PERPETUAL.id).ask(level("66000", "10"))]);
    let requests = [
        order.into(),
        Amend::new(PERPETUAL.id, ClientOrderId(1), level("62000", "20")).into(),
        Request::Cancel(PERPETUAL.id, ClientOrderId(1)),
        Request::Cancel(PERPETUAL.id, ClientOrderId(1)),
        MassQuote::new(1, ClientOrderId(2), &quotes).into(),
        MassCancel::instrument(PERPETUAL.id).into(),
    ];
    let mut fills = 0;
    let mut without_allocating =
        |client: &mut Client, job: &dyn Fn(&mut Client), is_last: fn(&Event) -> bool| {
            let before = allocations::on_this_thread();
            job(client);
            while let [event] = next(client)
                && !is_last(&event)
            {
                fills += usize::from(matches!(event, Event::Fill(_)));
            }
            assert_eq!(allocations::on_this_thread(), before);
        };
    without_allocating(&mut client, &|_| {}, |event| matches!(event, Event::Ready { .. }));
    let trade =
        |client: &mut Client| requests.into_iter().for_each(|request| _ = client.send(request).unwrap());
    for _ in 0..20 {
        without_allocating(&mut client, &trade, |event| matches!(event, Event::MassCanceled { .. }));
    }
    without_allocating(&mut client, &|client| _ = client.send(order).unwrap(), |event| {
        matches!(event, Event::Order(_))
    });

    // The order is filled while the client is away.
    simulator.inject(Fault::Gateway(GatewayFault::Disconnect)).unwrap();
    simulator.with(|exchange| exchange.take(PERPETUAL.name, sim::Side::Sell, i64::MAX)).unwrap();
    without_allocating(&mut client, &|_| {}, |event| matches!(event, Event::Disconnected(Cause::Io(_))));
    assert!(client.socket().is_none());
    without_allocating(&mut client, &|client| client.reconnect().unwrap(), |event| {
        matches!(event, Event::Ready { .. })
    });
    without_allocating(&mut client, &Client::log_out, |event| {
        *event == Event::Disconnected(Cause::Requested)
    });
    assert_eq!((fills, simulator.stats().violations.len()), (1, 0));
}

#[test]
fn the_longest_frame_never_allocates() {
    let (mut script, frame) = (Script::ready(key(), 1), filled(2, &[7; 1091]));
    let before = allocations::on_this_thread();
    assert_eq!(script.session.receive(&frame), 65_516);
    assert_eq!(std::iter::from_fn(|| script.session.poll(0)).count(), 1091);
    assert_eq!(allocations::on_this_thread(), before);
}

#[test]
fn the_secret_is_in_no_debug_output_or_error() {
    let (simulator, secret) = (simulator(), "Zq7hunter2Zq7");
    let options = Options::new("trader", secret);
    let mut session = Session::new(options.clone()).unwrap();
    session.connected(0);
    assert!(session.output().windows(secret.len()).any(|bytes| bytes == secret.as_bytes()));
    let mut client = Client::connect(simulator.gateway(), options.clone()).unwrap();
    let too_long =
        Client::connect(simulator.gateway(), Options::new("trader", &secret.repeat(9))).unwrap_err();
    let mut text = format!("{options:?} {options:#?} {session:?} {client:?} {too_long} {too_long:?}");
    text += &format!("{:?} {:?}", next(&mut client), simulator.stats());
    assert!(text.contains("trader") && text.contains("invalid credentials"), "{text}");
    let as_numbers = format!("{:?}", &secret.as_bytes()[..4]);
    assert!(!text.contains("hunter") && !text.contains(as_numbers.trim_matches(['[', ']'])), "{text}");
}

#[test]
fn a_refused_connection_is_an_event() {
    // A bound socket that does not listen refuses, and keeps anybody else off its port.
    let holder = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    holder.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    let mut client = Client::connect(holder.local_addr().unwrap().as_socket().unwrap(), key()).unwrap();
    assert_events!(next(&mut client), [Event::Disconnected(Cause::Io(ErrorKind::ConnectionRefused))]);
    assert_eq!(client.send(bid(1)), Err(SendError::NotReady(State::Disconnected)));
}

#[test]
fn the_sim_command_takes_orders() {
    let command = Process::start(&mut spinfeed(["sim", "starbase", "--rate", "0"]));
    command.wait_for_stderr(&format!("secret {SECRET:?}"));
    let said = command.stderr();
    let address = said.split_once("gateway is at ").unwrap().1.split_once(". ").unwrap().0;
    let mut client = Client::connect(address.parse().unwrap(), key()).unwrap();
    assert_events!(next(&mut client), [Event::Ready { .. }]);
    client.send(NewOrder::market(PERPETUAL.id, ClientOrderId(1), Side::Buy, decimal("10"))).unwrap();
    assert_events!(next(&mut client), [Event::Fill(fill)] if fill.qty == decimal("10"));
    assert!(command.terminate().exited(0).stderr.contains("order requests: 1, violations: 0"));
}
