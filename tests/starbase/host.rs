//! An engine with one channel on a veth pair, in a network of its own.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;
use std::process::Command;

use serde_json::{Value, json};
use spinfeed::client::{Client, Options};

use crate::ethernet::{Wire, frame};
use crate::packets::{self, INCREMENTAL};
use crate::support::network::{NIC, Veth};
use crate::support::{PATIENCE, Process, counter, spinfeed, wait_until};

pub const SIDE_A: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 1, 0, 1), 4220);

pub const SIDE_B: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 1, 0, 9), 4220);

pub struct Host {
    pub veth: Veth,
    pub wire: Wire,
    folder: tempfile::TempDir,
}

/// It says that the next message will have this number.
pub fn heartbeat(next_seq: i64) -> Vec<u8> {
    packets::packet(INCREMENTAL, 1, next_seq, &[])
}

impl Host {
    /// `starbase` and `engine` add to those sections.
    pub fn new(veth: Veth, mut starbase: Value, mut engine: Value) -> Self {
        let host = Self { wire: Wire::new(&veth), veth, folder: tempfile::tempdir().unwrap() };
        starbase["channels"] = json!([{"name": "a", "incremental": [SIDE_A, SIDE_B]}]);
        starbase["max_orders"] = json!(1024);
        starbase.as_object_mut().unwrap().entry("interface").or_insert(json!(NIC));
        engine["max_instruments"] = json!(16);
        engine["control_socket"] = json!(host.socket());
        engine.as_object_mut().unwrap().entry("idle").or_insert(json!("backoff"));
        std::fs::write(host.config(), json!({"starbase": starbase, "engine": engine}).to_string()).unwrap();
        host
    }

    pub fn config(&self) -> PathBuf {
        self.folder.path().join("config.yaml")
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("control.sock")
    }

    pub fn command(&self) -> Command {
        let mut command = spinfeed(["run", "--config"]);
        command.arg(self.config());
        command
    }

    pub fn start(&self) -> (Process, Client) {
        let engine = Process::start(&mut self.command());
        engine.wait_for_stderr("ready");
        (engine, Options::new().stall_after(PATIENCE).attach(self.socket()).unwrap())
    }

    /// Sends heartbeats until `condition` holds.
    #[track_caller]
    pub fn feed_until(&self, what: &str, mut condition: impl FnMut() -> bool) {
        wait_until(what, || {
            self.wire.send(&frame(SIDE_A, &heartbeat(100)));
            condition()
        });
    }
}

/// Waits until the counters have exactly these values.
#[track_caller]
pub fn wait_for_counts(client: &Client, counts: &[(&str, u64)]) {
    let found = || Vec::from_iter(counts.iter().map(|&(name, _)| (name, counter(client, name))));
    wait_until(&format!("{counts:?}"), || {
        found().iter().zip(counts).all(|(found, wanted)| found.1 >= wanted.1)
    });
    assert_eq!(found(), counts);
}
