//! The real engine, a sender and two receivers, each on a host of its own, through a bad day.

use std::path::PathBuf;

use rustix::process::Signal;
use spinfeed::client::End;
use spinfeed::market::Kind;
use tempfile::TempDir;

use crate::checked_reader::CheckedReader;
use crate::hosts::{Host, Switch};
use crate::support::{Process, wait_until};

/// The simulator's six instruments, by level and by order.
const BOOKS: usize = 12;

/// Host 1 runs the venue, the engine and the sender. Reader 0 is the engine's; the others are receivers'.
struct Site {
    readers: Vec<CheckedReader>,
    receivers: Vec<Process>,
    engine: Process,
    _venue: Process,
    hosts: Vec<Host>,
    switch: Switch,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        let (folder, switch) = (tempfile::tempdir().unwrap(), Switch::new());
        let hosts = Vec::from_iter((1..=3).map(|number| switch.add_host(number)));
        let venue =
            hosts[0].start(&format!("sim starbase --rate 300 --depth 8 --dir {}", folder.path().display()));
        venue.wait_for_stdout(".yaml");
        let (config, socket) = (PathBuf::from(venue.stdout().trim()), folder.path().join("0.sock"));
        let venues = std::fs::read_to_string(&config).unwrap();
        let venues = venues.split("engine:").next().unwrap();
        let engine = format!(
            "engine:\n  control_socket: {}\n  idle: backoff\n  ring_slots: 131072\n",
            socket.display()
        );
        std::fs::write(&config, format!("{venues}{engine}")).unwrap();
        let engine = hosts[0].start(&format!("run --config {}", config.display()));
        let readers = vec![CheckedReader::attach(&socket)];
        Self { readers, receivers: Vec::new(), engine, _venue: venue, hosts, switch, folder }
    }

    fn bridge(&self, host: usize, role: &str, flags: &str) -> Process {
        let socket = self.socket(host);
        self.hosts[host]
            .start(&format!("bridge aeron {role} --idle backoff --socket {} {flags}", socket.display()))
    }

    fn socket(&self, host: usize) -> PathBuf {
        self.folder.path().join(format!("{host}.sock"))
    }

    fn add_receiver(&mut self, channel: &str) {
        let host = self.readers.len();
        self.receivers.push(self.bridge(host, "receive", &format!("--channel {channel}")));
        self.readers.push(CheckedReader::attach(&self.socket(host)));
        self.await_books(host, BOOKS);
    }

    #[track_caller]
    fn watch_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            self.readers.iter_mut().for_each(CheckedReader::watch);
            condition(self)
        });
    }

    #[track_caller]
    fn await_books(&mut self, reader: usize, books: usize) {
        self.watch_until(&format!("{books} books"), |site| site.readers[reader].books().len() == books);
    }

    /// Waits until this many more records have reached the reader, and it has every book.
    #[track_caller]
    fn await_records(&mut self, reader: usize, records: usize) {
        let wanted = self.readers[reader].records.len() + records;
        self.watch_until("records", |site| site.readers[reader].records.len() >= wanted);
        self.await_books(reader, BOOKS);
    }

    fn finish(mut self, sender: Process) {
        for reader in 1..self.readers.len() {
            self.await_records(reader, 300);
        }
        let book = format!("book BTC-PERPETUAL --orders --json --socket {}", self.socket(1).display());
        assert_eq!(self.hosts[1].start(&book).wait().exited(0).json_lines()[0]["state"], "live");

        self.engine.signal(Signal::TERM);
        self.watch_until("every ring's end", |site| site.readers.iter().all(|it| it.end == Some(End::Clean)));
        self.readers[1..].iter().for_each(|reader| reader.assert_agrees_with(&self.readers[0]));
        for (host, bridge) in self.hosts.iter().zip([sender].into_iter().chain(self.receivers)) {
            bridge.terminate().exited(0);
            assert_eq!(host.shell("ls /dev/shm"), "", "nothing is left, not even by a killed bridge");
        }
    }
}

fn survives_a_bad_day(channel: &str) {
    // Terms so short that a receiver soon falls behind what can be sent again.
    let send = &format!("--channel {channel}|term-length=256k");
    let mut site = Site::new();
    site.hosts.iter().for_each(|host| host.lose_percent(5));
    let sender = site.bridge(0, "send", send);
    site.add_receiver(channel);

    // Aeron repairs the loss. Only a receiver that was starved of the CPU for seconds would have a gap.
    let (trades, lost) = (site.readers[1].all(Kind::Trade).len(), site.hosts[1].lost_datagrams());
    site.watch_until("loss", |site| site.hosts[1].lost_datagrams() >= lost + 40);
    site.watch_until("trades", |site| site.readers[1].all(Kind::Trade).len() >= trades + 20);
    site.readers[0].watch();
    let (sent, received) = (site.readers[0].all(Kind::Trade), site.readers[1].all(Kind::Trade));
    let is_unbroken = sent.windows(received.len() - trades).any(|window| *window == received[trades..]);
    assert_eq!(site.readers[1].overruns.len(), usize::from(!is_unbroken));

    site.add_receiver(channel);

    // A partition, for longer than Aeron can repair.
    site.switch.connect(2, false);
    site.await_books(1, 0);
    site.watch_until("it to give up", |site| site.receivers[0].stderr().contains("subscribing afresh"));
    site.await_records(2, 500);
    site.switch.connect(2, true);
    site.await_books(1, BOOKS);
    assert!(site.readers[1].overruns.iter().sum::<u64>() >= 250);

    // A receiver that stops reading holds up nobody.
    let overruns = site.readers[2].overruns.len();
    site.receivers[1].signal(Signal::STOP);
    site.await_records(1, 2500);
    site.receivers[1].signal(Signal::CONT);
    site.watch_until("its overrun", |site| site.readers[2].overruns.len() > overruns);
    site.await_books(2, BOOKS);

    sender.signal(Signal::KILL);
    sender.wait();
    (1..=2).for_each(|reader| site.await_books(reader, 0));
    let sender = site.bridge(0, "send", send);
    site.finish(sender);
}

#[test]
fn multicast_survives_loss_a_late_join_a_partition_a_stopped_receiver_and_a_killed_sender() {
    let channel = "aeron:udp?endpoint=239.77.0.1:40123|interface=10.77.0.0/24";
    survives_a_bad_day(channel);
}

#[test]
fn so_does_a_multi_destination_channel() {
    let channel = "aeron:udp?control=10.77.0.1:40124|control-mode=dynamic";
    survives_a_bad_day(channel);
}

#[test]
fn a_sender_can_name_its_receivers() {
    let channels = [2, 3].map(|host| format!("aeron:udp?endpoint=10.77.0.{host}:40123"));
    let mut site = Site::new();
    let flags =
        format!("--channel aeron:udp?control-mode=manual --destination {}", channels.join(" --destination "));
    let sender = site.bridge(0, "send", &flags);
    channels.iter().for_each(|channel| site.add_receiver(channel));
    site.finish(sender);
}

#[test]
fn unicast_survives_a_partition_and_a_sender_that_is_stopped_and_started() {
    let (mut site, channel) = (Site::new(), "aeron:udp?endpoint=10.77.0.2:40123");
    let sender = site.bridge(0, "send", &format!("--channel {channel}"));
    site.add_receiver(channel);
    site.switch.connect(2, false);
    site.watch_until("it to give up", |site| site.receivers[0].stderr().contains("subscribing afresh"));
    site.await_books(1, 0);
    site.switch.connect(2, true);
    site.await_records(1, 500);

    sender.terminate().exited(0);
    site.await_books(1, 0);
    let sender = site.bridge(0, "send", &format!("--channel {channel}"));
    site.finish(sender);
}
