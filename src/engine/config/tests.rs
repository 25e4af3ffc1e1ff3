use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::config::{Idle, Interface, LogFormat, PollMode, TlsMode};
use crate::feed::Stream;
use crate::venue::binance::KeySource;

const KEY: &str = "q7Zr2LmX9vTb4NcY8sKd1WfH6gJp3AeU5oRi0MxB7nVt2CzQ9yLw4EkS8hDa1GuF";
const BINANCE: &str = "binance:\n  symbols: [btcusdt]\n";
const CHANNEL: &str = "starbase:\n  channels:\n    - name: a\n      incremental: ['224.0.12.193:4220']\n";

fn parse(text: &str) -> Config {
    Config::parse(text, Path::new("/etc/feed")).unwrap()
}

fn refusal(text: &str) -> String {
    Config::parse(text, Path::new("/etc/feed")).unwrap_err().to_string()
}

fn load(bytes: &[u8]) -> Result<Config, ConfigError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Config::load(file.path())
}

#[test]
fn symbols_alone_give_production_with_every_stream() {
    let config = parse(BINANCE);
    let binance = config.venues.binance.unwrap().feed;
    assert_eq!(binance.ws_base_url.to_string(), "wss://stream-sbe.binance.com:9443");
    assert_eq!(binance.rest_base_url.to_string(), "https://api.binance.com");
    assert_eq!(binance.streams, Stream::ALL);
    assert_eq!((binance.lines, binance.snapshot_depth, binance.rest_weight_per_minute), (1, None, 3000));
    assert_eq!(config.engine, EngineConfig::default());
}

#[test]
fn a_section_with_no_keys_has_the_defaults() {
    assert_eq!(
        parse(&format!("{BINANCE}engine: {{}}\nconnection: {{}}\npublisher:\nlogging: {{}}")),
        parse(BINANCE)
    );
}

#[test]
fn connection_publisher_and_logging_keys_keep_their_units() {
    let config = parse(&format!(
        "{BINANCE}connection: {{reconnect_delay_initial: 0.25, reconnect_delay_max: 8, \
         reconnect_delay_multiplier: 1.5, max_reconnect_attempts: 3, preemptive_reconnect_hours: 0.5, \
         link_timeout: 2, data_timeout: 4.5, max_lag: 0.5}}\n\
         publisher: {{uds_path: feed.sock, max_clients: 2, write_timeout: 0.05}}\n\
         logging: {{level: 'WARNING', format: json}}"
    ));
    let connection = ConnectionConfig {
        reconnect_delay_initial: Duration::from_millis(250),
        reconnect_delay_max: Duration::from_secs(8),
        reconnect_delay_multiplier: 1.5,
        max_reconnect_attempts: Some(3),
        max_lag: Duration::from_millis(500),
        preemptive_reconnect: Duration::from_secs(1800),
        link_timeout: Duration::from_secs(2),
        data_timeout: Duration::from_millis(4500),
    };
    assert_eq!(config.connection, connection);
    let uds_path = PathBuf::from("/etc/feed/feed.sock");
    assert_eq!(
        config.publisher,
        PublisherConfig { uds_path, max_clients: 2, write_timeout: Duration::from_millis(50) }
    );
    assert_eq!(config.logging, LoggingConfig { level: log::LevelFilter::Warn, format: LogFormat::Json });
}

#[test]
fn every_engine_key_is_read() {
    let config = parse(&format!(
        "{BINANCE}engine: {{control_socket: /run/c.sock, socket_mode: 0660, socket_group: feed, max_readers: 3, \
         ring_slots: 1_024, max_instruments: 9, cpu: 3, housekeeping_cpu: 1, idle: Backoff, tls: rustls, peek: no, \
         latency_log: l.hlog, realtime_priority: 50, lock_memory: true, huge_pages: yes, busy_poll_us: 20, \
         receive_buffer_bytes: 65536, kernel_timestamps: True, hardware_timestamps: true, poll: direct}}"
    ));
    let engine = EngineConfig {
        control_socket: Some("/run/c.sock".into()),
        socket_mode: 0o660,
        socket_group: Some("feed".into()),
        max_readers: 3,
        ring_slots: 1024,
        max_instruments: Some(9),
        cpu: Some(3),
        housekeeping_cpu: Some(1),
        idle: Idle::Backoff,
        poll: PollMode::Direct,
        tls: TlsMode::Rustls,
        peek: false,
        latency_log: Some("/etc/feed/l.hlog".into()),
        realtime_priority: Some(50),
        lock_memory: true,
        huge_pages: true,
        busy_poll_us: 20,
        receive_buffer_bytes: Some(65536),
        kernel_timestamps: true,
        hardware_timestamps: true,
    };
    assert_eq!(config.engine, engine);
}

#[test]
fn a_mode_is_octal_however_it_is_written() {
    for mode in ["660", "0660", "0o660", "'0660'"] {
        assert_eq!(parse(&format!("{BINANCE}engine:\n  socket_mode: {mode}")).engine.socket_mode, 0o660);
    }
}

#[test]
fn symbols_and_streams_are_normalised() {
    let text = "binance:\n  symbols: [ethusdt, BTCUSDT, EthUsdt, 币安人生usdt, NO, 1e3]\n  streams: [TRADE, bestbidask, trade]";
    let binance = parse(text).venues.binance.unwrap().feed;
    assert_eq!(binance.selection.symbols, ["ETHUSDT", "BTCUSDT", "币安人生USDT", "NO", "1E3"]);
    assert_eq!(binance.streams, [Stream::BestBidAsk, Stream::Trade]);
}

#[test]
fn urls_lose_the_paths_that_the_feed_adds() {
    let text =
        format!("{BINANCE}  ws_base_url: WSS://[::1]:9/x/ws/\n  rest_base_url: https://Localhost/api/v3");
    let binance = parse(&text).venues.binance.unwrap().feed;
    assert_eq!((binance.ws_base_url.host.as_str(), binance.ws_base_url.port), ("::1", 9));
    assert_eq!(binance.ws_base_url.to_string(), "wss://[::1]:9/x");
    assert_eq!(binance.rest_base_url.to_string(), "https://localhost");
    let testnet = parse(&format!("{BINANCE}  ws_base_url: wss://stream-sbe.testnet.binance.vision"));
    assert_eq!(testnet.venues.binance.unwrap().feed.rest_base_url.host, "testnet.binance.vision");
}

#[test]
fn starbase_channels_may_share_a_gateway_through_an_alias() {
    let text = format!(
        "{CHANNEL}      retransmit: &gateway ['localhost:4240']\n    - {{name: b, incremental: '127.0.0.1:5', \
         snapshot: ['127.0.0.1:6', '127.0.0.1:7'], retransmit: *gateway}}\n  interface: 10.0.0.2\n  instruments: BTC-*"
    );
    let starbase = parse(&text).venues.starbase.unwrap();
    assert_eq!(starbase.interfaces, [Interface::Address([10, 0, 0, 2].into())]);
    assert_eq!(starbase.channels[1].retransmit, ["127.0.0.1:4240".parse().unwrap()]);
    assert_eq!(starbase.channels[1].snapshot.len(), 2);
    assert_eq!(starbase.instruments, ["BTC-*"]);
    assert_eq!((starbase.max_orders, starbase.gap_wait), (2_097_152, Duration::from_micros(500)));
}

#[test]
fn a_file_loads_however_it_was_saved() {
    let text = "# prices\r\nbinance:\r\n  symbols:\r\n    - 币安人生usdt\r\n";
    let marked = format!("\u{feff}{text}");
    for text in [text, &marked] {
        let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.as_bytes().to_vec(), little, big] {
            assert_eq!(
                load(&bytes).unwrap().venues.binance.unwrap().feed.selection.symbols,
                ["币安人生USDT"]
            );
        }
    }
    assert_eq!(load(&[b"# caf\xe9\n", BINANCE.as_bytes()].concat()), load(BINANCE.as_bytes()));
    let legacy = load(b"binance:\n  symbols: [caf\xe9]\n").unwrap_err().to_string();
    assert!(legacy.contains("line 2: this is not UTF-8"), "{legacy}");
}

#[test]
fn a_mistake_names_its_line_and_the_likely_intent() {
    let binance = [
        ("  stream: [trade]", "line 3: unknown key `stream` in binance; did you mean `streams`?"),
        ("  apiKey: x", "did you mean `api_key`?"),
        ("  cpu: 3", "it belongs directly under `engine:`"),
        ("  engine: {}", "remove its indentation"),
        ("loging: {}", "at the top level; did you mean `logging`?"),
        ("  symbols: [x]", "line 3: binance.symbols is already set on line 2"),
        ("  streams:\n  - depth\n  - trades", "line 5: binance.streams must be one of"),
        ("  streams: [trades]", "did you mean `trade`?"),
        ("  streams: []", "is empty"),
        ("  lines: 0", "from 1 to 8, not `0`"),
        ("  ws_base_url: ws://x", "did you mean `wss://x`?"),
        ("  ws_base_url: wss://x:99999", "must be a URL like"),
        ("  ws_base_url: wss://x", "set binance.rest_base_url"),
        ("  ws_base_url: wss://stream.binance.com:9443", "`wss://stream-sbe.binance.com:9443`?"),
        ("  rest_base_url: https://testnet.binance.vision", "another environment"),
        ("  api_key: a\n  api_key_file: b", "keep one"),
        ("  api_key: ${KEY}", "variables are not expanded"),
        ("engine:\n\tcpu: 1", "not tabs"),
        ("engine: {ring_slots: 100000}", "did you mean `131072`?"),
        ("engine: {socket_mode: 432}", "an octal mode"),
        ("engine: {socket_group: feed}", "socket_mode: 0660"),
        ("engine: {cpu: 1, housekeeping_cpu: 1}", "must differ"),
        ("connection: {link_timeout: 5s}", "a number of seconds"),
        ("connection: {link_timeout: nan}", "a number of seconds"),
        ("connection: {reconnect_delay_initial: 9, reconnect_delay_max: 3}", "must not be above"),
        ("---\nengine: {}", "a second YAML document"),
    ];
    let starbase = [
        ("      snapshot: ['224.0.12.193:4220']", "line 5: starbase.channels.snapshot repeats"),
        ("      retransmit: ['HOST:4240']", "an IPv4 address and a port"),
        ("      retransmit: ['224.0.0.1:1']", "unicast"),
        ("    - name: a", "different for each channel"),
        ("    - name: b", "needs `incremental`"),
        ("  instruments: [*-PERPETUAL]", "put quotes around"),
        ("  interface: 10.0.0.256", "name or IPv4 address"),
        ("  interface: [eth1, eth1]", "repeats eth1"),
        ("  interface: eth1,eth2", "[eth1,eth2]"),
    ];
    let whole = [
        ("# nothing", "no venue"),
        ("```yaml\nbinance:\n```", "line 1 is a Markdown fence"),
        ("binance:\n  symbols:\u{a0}[a]", "line 2 has a non-breaking"),
        ("binance:\n  symbols： [a]", "line 2 has full-width"),
        ("binance:\n  symbols: [a\u{200b}]", "line 2 has an invisible character"),
        ("binance:", "binance needs `symbols`"),
        ("binance: {symbols: [BTC/USDT]}", "did you mean `BTCUSDT`?"),
        ("binance: {symbols: [btcusdt@trade]}", "did you mean `btcusdt`?"),
        ("binance:\n  symbols: a, b", "did you mean `[a, b]`?"),
        ("binance:\n  symbols: [‘a’]", "curly quotes"),
    ];
    for (start, cases) in [(BINANCE, &binance[..]), (CHANNEL, &starbase), ("", &whole)] {
        for (rest, expected) in cases {
            let message = refusal(&format!("{start}{rest}"));
            assert!(message.contains(expected), "{rest:?} gave {message:?}");
        }
    }
}

#[test]
fn limits_are_refused_by_name() {
    let symbols = |name: String| format!("binance: {{symbols: [{name}]}}");
    parse(&symbols("é".repeat(64)));
    assert!(refusal(&symbols("é".repeat(64) + "x")).contains("at most 128 bytes"));
    assert!(refusal(&symbols("a,".repeat(8193))).contains("the limit is 8192"));
    assert!(refusal(&("[".repeat(17) + &"]".repeat(17))).contains("nested deeper"));
    assert!(refusal(&format!("[&a [x], {}]", "*a, ".repeat(257))).contains("more aliases"));
    assert!(refusal("&a [*a]").contains("contains itself"));
    assert!(Config::load(Path::new("/dev/zero")).unwrap_err().to_string().contains("larger than the limit"));
}

#[test]
fn the_key_is_in_no_error_and_no_debug_output() {
    assert!(!format!("{:?}", parse(&format!("{BINANCE}  api_key: {KEY}"))).contains(KEY));
    let anywhere = ["  lines: KEY", "  KEY: 1", "  streams: [KEY]", "  ws_base_url: KEY"];
    let near_its_name = [
        "  api_key: 'KEY",
        "  api_key:KEY",
        "  api_key=KEY: 1",
        "  api_key: [KEY]",
        "  api_key: *KEY",
        "  api_key: KEY x",
        "  api_key: KEY: x",
        "  apikey: KEY",
        "  lines: 1\n    api_key KEY",
        "  ws_base_url: wss://me:KEY@host",
    ];
    for (key, cases) in [(KEY, &anywhere[..]), (KEY, &near_its_name), ("s3cr3t", &near_its_name)] {
        for case in cases {
            let message = refusal(&format!("{BINANCE}{}", case.replace("KEY", key)));
            assert!(!message.contains(&key[..6]), "{message}");
        }
    }
    let pasted_as_path = KeySource::File(KEY.into()).resolve_with("").unwrap_err().to_string();
    assert!(!pasted_as_path.contains(KEY), "{pasted_as_path}");
}

#[test]
fn the_placeholder_falls_back_to_the_variable() {
    let source =
        parse(&format!("{BINANCE}  api_key: 'YOUR_ED25519_API_KEY'")).venues.binance.unwrap().api_key;
    assert_eq!(source.resolve_with(KEY).unwrap().expose(), KEY);
    assert!(source.resolve_with("").unwrap_err().to_string().contains("Ed25519"));
}

#[test]
fn a_key_file_is_beside_the_configuration_and_read_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("config.yaml");
    std::fs::write(&path, format!("{BINANCE}  api_key_file: key.txt")).unwrap();
    let source = Config::load(&path).unwrap().venues.binance.unwrap().api_key;
    let with_file = |text: &str| {
        std::fs::write(folder.path().join("key.txt"), text).unwrap();
        source.resolve_with("other")
    };
    assert!(source.resolve_with("other").unwrap_err().to_string().contains("key.txt: cannot read"));
    assert_eq!(with_file(&format!("\u{feff}{KEY}\r\n")).unwrap().expose(), KEY);
    assert!(with_file("\n").unwrap_err().to_string().contains("holds no API key"));
    assert!(with_file("-----BEGIN PRIVATE KEY-----\nabc").unwrap_err().to_string().contains("PEM"));
    assert!(with_file("a\r\nHost: b").is_err());
}

#[test]
fn the_manual_has_a_row_for_each_key_and_no_other() {
    let manual = include_str!("../../../docs/configuration.md");
    for SectionKeys { name, keys, list } in sections() {
        let section =
            manual.split("\n## ").find(|section| section.starts_with(&format!("`{name}`"))).unwrap();
        let rows = section.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
        let nested = list.map(|(_, keys)| keys).unwrap_or_default();
        assert_eq!(BTreeSet::from_iter(rows), keys.iter().chain(nested).copied().collect());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_edit_gives_a_configuration_or_a_printable_error(at in 0..140usize, edit in "[ -~\n\t\u{1b}é币]{0,8}") {
        let mut text = format!("{BINANCE}  ws_base_url: wss://stream-sbe.binance.com\n{CHANNEL}");
        text.insert_str(at, &edit);
        if let Err(error) = Config::parse(&text, Path::new("")) {
            prop_assert!(!error.to_string().contains(char::is_control));
        }
    }
}
