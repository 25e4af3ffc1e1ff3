//! The control socket: a real server, and a reader that says anything.

use std::cell::RefCell;
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use spinfeed::internals::control::{Endpoint, EndpointOptions, Server};
use spinfeed::internals::shm::{Writer, WriterOptions};

use crate::{Target, join, parts};

const MESSAGE_BYTES: usize = 16;

/// Each part is one write. Once the reader has hung up, the server must have forgotten it.
pub const CONTROL: Target = Target {
    name: "control",
    run: |input| SERVER.with_borrow_mut(|(server, path)| converse(server, path, input)),
    seeds: || {
        let message = |code, argument: u64| [b"SPIN\x01\0", &[code, 0][..], &argument.to_le_bytes()].concat();
        let messages = [message(1, 0), message(2, 1 << 32), message(3, 7)];
        vec![join(messages.concat().chunks(5).map(Vec::from)), join(messages)]
    },
};

thread_local! {
    static SERVER: RefCell<(Server, PathBuf)> = {
        let options = WriterOptions { ring_slots: 1_024, max_instruments: 1, huge_pages: false, wants_positions: true };
        let (writer, segment, _) = Writer::create(options).unwrap();
        let path = std::env::temp_dir().join(format!("spinfeed-fuzz-{}/control.sock", std::process::id()));
        let endpoint = Endpoint::claim(&path, EndpointOptions::default()).unwrap();
        RefCell::new((Server::start(endpoint, segment, 1, writer.counters()).unwrap(), path))
    };
}

fn converse(server: &mut Server, path: &PathBuf, input: &[u8]) {
    let (mut reader, mut requests) = (UnixStream::connect(path).unwrap(), 0);
    reader.set_nonblocking(true).unwrap();
    let mut turn = |server: &mut Server| server.turn(Duration::ZERO, |_| requests += 1).unwrap();
    for part in parts(input) {
        let _may_have_been_dropped = reader.write_all(part);
        turn(server);
    }
    drop(reader);
    (0..2 + input.len() / MESSAGE_BYTES).for_each(|_| turn(server));
    assert_eq!(server.positions().count(), 0);
    assert!(requests <= input.len() / MESSAGE_BYTES);
}
