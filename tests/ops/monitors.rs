//! `stats` and `top` against a real engine.

use std::collections::BTreeSet;
use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};
use spinfeed::internals::sim::starbase;

use crate::site::{Exporter, engine_command, reader, start_engine, venue};
use crate::support::network::in_own_network;
use crate::support::{Process, repository, wait_for};

const UP: &str = "spinfeed_up 1\n";
const DOWN: &str = "spinfeed_up 0\n";

/// A scrape of an engine that runs both venues, with this `starbase.receive`.
fn full_page(receive: &str) -> String {
    let binance = venue();
    let starbase = starbase::Simulator::start(starbase::Options { rate: 100, ..Default::default() }).unwrap();
    let mut section = starbase.config_section();
    section["receive"] = json!(receive);
    let _engine = Process::start(&mut engine_command(&binance, json!({"starbase": section})));
    let exporter = Exporter::start(&binance.control_socket());
    exporter.scrape_until("spinfeed_data_age_seconds{venue=\"binance\"}");
    exporter.scrape_until("spinfeed_data_age_seconds{venue=\"starbase\"}");
    // Or a healthy feed would raise an alert.
    exporter.scrape_until("spinfeed_instruments{venue=\"starbase\",state=\"syncing\"} 0\n")
}

#[test]
fn stats_reads_as_text_and_as_json() {
    let venue = venue();
    let socket = venue.control_socket();
    let engine = start_engine(&mut engine_command(&venue, json!({})), &socket);
    let text = Process::run(&mut reader("stats", &socket)).exited(0).stdout;
    assert!(
        text.contains(&format!("running, pid {}", engine.id())) && text.contains("3 live, 0 syncing"),
        "{text}"
    );
    let [stats] =
        Process::run(&mut reader("stats --json", &socket)).exited(0).json_lines().try_into().unwrap();
    assert_eq!((&stats["engine"], &stats["venues"]["binance"]["live"]), (&json!("running"), &json!(3)));
    let is_ring_size =
        |counter: &Value| counter["name"] == "engine_ring_slots" && counter["value"] == stats["ring_slots"];
    assert!(stats["counters"].as_array().unwrap().iter().any(is_ring_size));
}

#[test]
fn the_endpoint_follows_the_engine_through_a_hang_a_crash_and_a_restart() {
    let venue = venue();
    let exporter = Exporter::start(&venue.control_socket());
    let _silent_peer = TcpStream::connect(&exporter.address).unwrap();
    exporter.scrape_until(DOWN);
    let start = || start_engine(&mut engine_command(&venue, json!({})), &venue.control_socket());
    let start_time =
        |page: String| page.lines().find(|line| line.starts_with("spinfeed_start_time")).unwrap().to_owned();

    let first = start();
    let first_start = start_time(exporter.scrape_until(UP));
    first.signal(Signal::STOP);
    exporter.scrape_until(DOWN);
    assert!(
        exporter.scrape_until(DOWN).contains("spinfeed_instruments{venue=\"binance\",state=\"live\"} 0\n")
    );
    first.signal(Signal::CONT);
    exporter.scrape_until(UP);
    drop(first);
    exporter.scrape_until(DOWN);

    let _second = start();
    assert_ne!(start_time(exporter.scrape_until(UP)), first_start);
    exporter.process.terminate().exited(0);
}

#[test]
#[ignore = "needs root and ip, since some come only with AF_XDP"]
fn every_metric_in_the_alerts_and_the_manual_is_served() {
    let page = in_own_network(|| full_page("xdp"));
    let names = |text: &str| -> BTreeSet<String> {
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        words.filter(|word| word.starts_with("spinfeed_") && !word.ends_with('_')).map(String::from).collect()
    };
    for file in ["config/alerts.yml", "docs/monitoring.md"] {
        let used = names(&fs::read_to_string(repository(file)).unwrap());
        assert!(used.len() > 5);
        assert_eq!(Vec::from_iter(used.difference(&names(&page))), [""; 0], "{file}");
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, full_page("socket")).unwrap();
    Process::run(Command::new("promtool").args(["check", "metrics"]).stdin(file.reopen().unwrap())).exited(0);
}

#[test]
#[ignore = "needs promtool"]
fn the_alerts_are_valid_and_fire_when_they_should() {
    for (arguments, file) in
        [(["check", "rules"], "config/alerts.yml"), (["test", "rules"], "tests/ops/alerts.yml")]
    {
        let checked = Process::run(Command::new("promtool").args(arguments).arg(repository(file)));
        assert_eq!(checked.code, Some(0), "{}{}", checked.stdout, checked.stderr);
    }
}

/// A terminal of 80 by 24, on a tmux server of its own.
struct Terminal(PathBuf);

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> String {
        Process::run(Command::new("tmux").args(["-u", "-f", "/dev/null", "-S"]).arg(&self.0).args(arguments))
            .stdout
    }

    #[track_caller]
    fn wait_for(&self, texts: &[&str]) -> String {
        let screen = || self.tmux(&["capture-pane", "-p"]);
        wait_for(&texts.join(", "), || {
            Some(screen()).filter(|screen| texts.iter().all(|text| screen.contains(text)))
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn top_shows_the_market_follows_a_restart_and_gives_the_terminal_back() {
    let venue = venue();
    let socket = venue.control_socket();
    let start = || start_engine(&mut engine_command(&venue, json!({})), &socket);
    let engine = start();
    let terminal = Terminal(venue.directory().join("tmux.sock"));
    let script = r#""$0" top --socket "$1"; echo "status $?"; stty -a; read -r _"#;
    let session =
        ["new-session", "-d", "-x", "80", "-y", "24", "sh", "-c", script, env!("CARGO_BIN_EXE_spinfeed")];
    terminal.tmux(&[&session[..], &[socket.to_str().unwrap()]].concat());
    terminal.wait_for(&["3 live", "BTCUSDT ─", "line=", "read_to_publish", "■"]);
    terminal.tmux(&["send-keys", "Down"]);
    terminal.wait_for(&["ETHUSDT ─"]);

    drop(engine);
    assert!(!terminal.wait_for(&["DOWN", "no engine is serving"]).contains("BTCUSDT"));
    let next = start();
    terminal.wait_for(&[&format!("pid {}", next.id()), "3 live"]);
    terminal.tmux(&["send-keys", "q"]);
    terminal.wait_for(&["status 0", " icanon", " echo "]);
}
