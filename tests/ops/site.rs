//! A simulated venue and an engine process, as an operator would have them.

use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use spinfeed::client::Client;
use spinfeed::internals::sim::binance::{Options, Simulator};
use spinfeed::market::State;

use crate::support::{Process, spinfeed, wait_for, wait_until};

pub fn venue() -> Simulator {
    Simulator::start(Options { rate: 200, depth: 20, ..Options::default() }).unwrap()
}

pub fn engine_command(venue: &Simulator, changes: Value) -> Command {
    let mut command = spinfeed(["run", "--config"]);
    command.arg(venue.write_config(changes).unwrap());
    command
}

/// Starts the command, and waits until every book is live.
pub fn start_engine(command: &mut Command, socket: &Path) -> Process {
    let engine = Process::start(command);
    let client = wait_for("the engine", || Client::attach(socket).ok());
    let is_live = |id| client.latest_status(id).is_some_and(|status| status.state == State::Live);
    wait_until("live books", || {
        client.instruments().filter(|instrument| is_live(instrument.id())).count() == 3
    });
    engine
}

pub fn reader(arguments: &str, socket: &Path) -> Command {
    let mut command = spinfeed(arguments.split(' '));
    command.arg("--socket").arg(socket);
    command
}

/// `stats --listen` on a free port.
pub struct Exporter {
    pub process: Process,
    pub address: String,
}

impl Exporter {
    pub fn start(socket: &Path) -> Self {
        let process = Process::start(&mut reader("stats --listen 0", socket));
        process.wait_for_stderr("/metrics");
        let address = process.stderr().split("http://").nth(1).unwrap().split('/').next().unwrap().to_owned();
        Self { process, address }
    }

    /// The first page that has `text`.
    #[track_caller]
    pub fn scrape_until(&self, text: &str) -> String {
        wait_for(text, || {
            let mut stream = TcpStream::connect(&self.address).unwrap();
            stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
            let response = std::io::read_to_string(stream).unwrap();
            let (head, page) = response.split_once("\r\n\r\n").unwrap();
            assert!(head.starts_with("HTTP/1.1 200"), "{head}");
            page.contains(text).then(|| page.to_owned())
        })
    }
}
