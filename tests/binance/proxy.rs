//! The engine behind a CONNECT proxy, and what it says of each connection.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use serde_json::{Value, json};
use spinfeed::internals::sim::binance::Simulator;

use crate::rig::{gentle, run};
use crate::support::network::in_own_network;
use crate::support::{Process, spinfeed, wait_for};

const CREDENTIALS: &str = "trader:s3cret%21";
const BASIC: &str = "dHJhZGVyOnMzY3JldCE=";

/// The status, if any, with which to refuse each request, by its number.
type Refusals = fn(usize) -> Option<u16>;

/// Tunnels to one venue, whatever target it is asked for.
struct Proxy {
    port: u16,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    fn start(host: &str, venue: SocketAddr, refusal: Refusals) -> Self {
        let listener = TcpListener::bind((host, 0)).unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), requests: Arc::default() };
        let requests = proxy.requests.clone();
        thread::spawn(move || {
            for (number, mut client) in listener.incoming().flatten().enumerate() {
                let (mut request, mut byte) = (String::new(), [0]);
                while !request.ends_with("\r\n\r\n") && client.read_exact(&mut byte).is_ok() {
                    request.push(byte[0].into());
                }
                requests.lock().unwrap().push(request);
                let _client_left = match refusal(number) {
                    Some(status) => {
                        write!(client, "HTTP/1.1 {status} {BASIC}\r\nRetry-After: 3600\r\n\r\n{BASIC}")
                    }
                    None => tunnel(client, venue),
                };
            }
        });
        proxy
    }

    fn url(&self) -> String {
        format!("http://{CREDENTIALS}@127.0.0.1:{}", self.port)
    }

    fn name(&self) -> String {
        format!("the proxy http://127.0.0.1:{}", self.port)
    }
}

fn tunnel(mut client: TcpStream, venue: SocketAddr) -> io::Result<()> {
    let venue = TcpStream::connect(venue)?;
    client.write_all(b"HTTP/1.1 200 Connection established\r\n\r\n")?;
    for (mut from, mut to) in [(client.try_clone()?, venue.try_clone()?), (venue, client)] {
        thread::spawn(move || (io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
    }
    Ok(())
}

fn start(refusal: Refusals) -> (Simulator, Proxy) {
    let venue = Simulator::start(gentle()).unwrap();
    let proxy = Proxy::start("127.0.0.1", venue.address(), refusal);
    (venue, proxy)
}

fn at(authority: &str) -> Value {
    json!({"ws_base_url": format!("wss://{authority}"), "rest_base_url": format!("https://{authority}")})
}

#[track_caller]
fn assert_says(log: &str, words: &[&str]) {
    assert!(words.iter().all(|word| log.contains(word)), "{log}");
    assert!(!["trader", "s3cret", BASIC].iter().any(|secret| log.contains(secret)), "{log}");
}

#[test]
fn streams_and_rest_both_go_through_the_proxy() {
    let (venue, proxy) = start(|_| None);
    // Nothing answers here, so only the proxy leads to the venue.
    let dead_end = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = dead_end.local_addr().unwrap().to_string();
    let changes =
        json!({"connection": {"proxy": proxy.url()}, "binance": at(&target), "logging": {"level": "debug"}});
    let config = venue.write_config(changes).unwrap();
    let engine = Process::start(spinfeed(["run", "--config"]).arg(config).env("HTTPS_PROXY", proxy.url()));
    engine.wait_for_stderr("BTCUSDT: live");
    let log = engine.terminate().exited(0).stderr;
    assert_says(&log, &[&format!("through {} at 127.0.0.1:{}; TLS 1.3", proxy.name(), proxy.port)]);
    assert!(!log.contains("is not used"), "{log}");
    let expected =
        format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\nProxy-Authorization: Basic {BASIC}\r\n\r\n");
    // One for the stream, and one for REST unless two of the three snapshots were fetched at once.
    let requests = proxy.requests.lock().unwrap();
    assert!((2..=3).contains(&requests.len()) && requests.iter().all(|it| *it == expected), "{requests:?}");
}

#[test]
fn the_proxy_resolves_the_name_and_the_certificate_must_still_match_it() {
    for (key, url) in [("rest_base_url", "https://venue.invalid"), ("ws_base_url", "wss://venue.invalid")] {
        let (venue, proxy) = start(|_| None);
        let engine = run(&venue, json!({"connection": {"proxy": proxy.url()}, "binance": {key: url}}));
        assert_says(&engine.wait().exited(1).stderr, &[&proxy.name(), "not valid for name"]);
        assert!(proxy.requests.lock().unwrap().last().unwrap().starts_with("CONNECT venue.invalid:443 "));
        assert_eq!(venue.stats().attempts, 0);
    }
}

#[test]
fn a_proxys_refusal_ends_the_start_and_is_not_the_venues() {
    // The first request is for REST, and the second for a stream.
    let cases: [(Refusals, _); 4] = [
        (|_| Some(407), "status 407; give connection.proxy a USER"),
        (|_| Some(403), "status 403; have it allow CONNECT"),
        (|number| (number > 0).then_some(407), "status 407; give connection.proxy a USER"),
        (|number| (number > 0).then_some(403), "status 403; have it allow CONNECT"),
    ];
    for (refusal, words) in cases {
        let (venue, proxy) = start(refusal);
        let log = run(&venue, json!({"connection": {"proxy": proxy.url()}})).wait().exited(1).stderr;
        assert_says(&log, &[&proxy.name(), words]);
        assert!(!log.contains("HTTP 40"), "{log}");
    }
}

#[test]
fn a_proxys_passing_trouble_is_retried_without_the_venues_pauses() {
    let (venue, proxy) =
        start(|number| [Some(502), None, Some(429), Some(502)].get(number).copied().flatten());
    let engine = run(&venue, json!({"connection": {"proxy": proxy.url()}}));
    engine.wait_for_stderr("BTCUSDT: live");
    assert_says(
        &engine.terminate().exited(0).stderr,
        &["status 502; check that the proxy can", "status 429"],
    );
}

#[test]
fn another_scheme_is_a_configuration_error_that_hides_the_password() {
    let venue = Simulator::start(gentle()).unwrap();
    let engine =
        run(&venue, json!({"connection": {"proxy": format!("socks5://{CREDENTIALS}@proxy.invalid:1080")}}));
    assert_says(&engine.wait().exited(1).stderr, &["connection.proxy must start with http://"]);
}

#[test]
fn proxy_variables_are_named_once_and_each_direct_connection_is_logged() {
    let (venue, proxy) = start(|_| None);
    let mut command = spinfeed(["run", "--config"]);
    command.arg(venue.write_config(json!({"binance": {"lines": 2}})).unwrap());
    let engine =
        Process::start(command.env_clear().env("https_proxy", proxy.url()).env("ALL_PROXY", proxy.url()));
    engine.wait_for_stderr("line 1: connected to wss://");
    engine.wait_for_stderr("line 2: connected to wss://");
    let log = engine.terminate().exited(0).stderr;
    assert_says(&log, &["(https_proxy, ALL_PROXY) is not used", "connection.proxy"]);
    let peer = format!(" at {}; TLS 1.3, TLS13_", venue.address());
    let counts =
        ["is not used", "Binance sockets: ", &peer, "opened in place"].map(|it| log.matches(it).count());
    assert_eq!(counts, [1, 1, 2, 2], "{log}");
    assert!(proxy.requests.lock().unwrap().is_empty());
}

#[test]
#[ignore = "needs root and ip"]
fn the_lines_of_a_shard_take_different_addresses() {
    in_own_network(|| {
        let venue = Simulator::start(gentle()).unwrap();
        let hosts = String::from_iter((1..=3).map(|host| format!("127.0.0.{host} many.test\n")));
        for (name, text) in [("hosts", hosts.as_str()), ("host.conf", "multi on\n")] {
            std::fs::write(venue.directory().join(name), text).unwrap();
            rustix::mount::mount_bind(venue.directory().join(name), format!("/etc/{name}")).unwrap();
        }
        let proxy = Proxy::start("0.0.0.0", venue.address(), |_| None);
        let url = format!("http://many.test:{}", proxy.port);
        let engine = run(&venue, json!({"connection": {"proxy": url}, "binance": {"lines": 3}}));
        let peers = wait_for("three connections", || {
            let log = engine.stderr();
            let peers = log.lines().filter_map(|line| line.split_once("; TLS")?.0.rsplit(' ').next());
            Some(Vec::from_iter(peers.map(String::from))).filter(|peers| peers.len() == 3)
        });
        assert_eq!(BTreeSet::from_iter(&peers).len(), 3, "{peers:?}");
    });
}
