//! What the C header does before any record is read: its constants, and attaching.

use std::io::{Read, Write};
use std::os::unix::net::UnixListener;
use std::path::Path;

use spinfeed::client::Client;
use spinfeed::internals::emit::{Definition, DefinitionParts, definition_records};
use spinfeed::market::{Body, Instrument, Kind, Record, Status};

use crate::rig::{MAX_READERS, Rig};
use crate::support::{Process, repository};
use crate::toolchain::{Build, compile};

fn record(kind: Kind, at: usize, code: u8) -> Record {
    let mut bytes = [0; Record::BYTES];
    bytes[8] = kind as u8;
    bytes[at] = code;
    Record::from_bytes(&bytes)
}

fn status(at: usize, code: u8) -> Status {
    let Body::Status(status) = record(Kind::Status, at, code).body() else { unreachable!() };
    status
}

fn action(code: u8) -> &'static str {
    let Body::Order(order) = record(Kind::Order, 65, code).body() else { unreachable!() };
    order.action.as_str()
}

fn instrument(at: usize, code: u8) -> Instrument {
    let mut records =
        definition_records(&Definition::default().build(), 0, 0).map(|record| record.to_bytes());
    records[0][40 + at] = code;
    let mut parts = DefinitionParts::default();
    records.iter().find_map(|bytes| parts.push(&Record::from_bytes(bytes))).unwrap()
}

#[test]
fn every_code_that_rust_knows_has_its_name_in_c() {
    type Name = fn(u8) -> &'static str;
    let lists: [(&str, Name); 6] = [
        ("KIND", |code| record(Kind::Unknown, 8, code).kind().as_str()),
        ("STATE", |code| status(40, code).state.as_str()),
        ("REASON", |code| status(41, code).reason.as_str()),
        ("ACTION", action),
        ("VENUE", |code| instrument(4, code).venue().as_str()),
        ("CLASS", |code| instrument(5, code).class().as_str()),
    ];
    let mut source = String::from("#include \"spinfeed.h\"\nint main(void) { return 0; }\n");
    for (list, name) in lists {
        assert_ne!(name(1), "unknown");
        for code in (0..=u8::MAX).filter(|&code| name(code) != "unknown") {
            source +=
                &format!("static_assert(SPINFEED_{list}_{} == {code}, \"\");\n", name(code).to_uppercase());
        }
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("codes.c"), source).unwrap();
    compile(Build::C, &folder.path().join("codes.c"), folder.path());
}

#[test]
fn a_failure_to_attach_names_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let probe = compile(Build::C, &repository("tests/clients/probes/probe.c"), folder.path());
    let refusal = |socket: &Path, error: i32| {
        let mut probe = std::process::Command::new(probe.get_program());
        probe.env("XDG_RUNTIME_DIR", folder.path()).arg(socket).args(["1000", "0"]);
        Process::run(&mut probe).exited(error).stderr
    };

    let default = format!("{}/spinfeed/control.sock: no engine is serving it", folder.path().display());
    assert!(refusal(Path::new(""), 1).contains(&default));
    assert!(refusal(&folder.path().join("x".repeat(200)), 5).contains("too long"));

    let socket = folder.path().join("full");
    let _rig = Rig::start(&socket);
    let _readers = [(); MAX_READERS].map(|()| Client::attach(&socket).unwrap());
    assert!(refusal(&socket, 3).contains("raise engine.max_readers"));

    let socket = folder.path().join("stranger");
    let listener = UnixListener::bind(&socket).unwrap();
    std::thread::spawn(move || {
        let (mut peer, _) = listener.accept().unwrap();
        peer.read_exact(&mut [0; 16]).unwrap();
        peer.write_all(b"HTTP/1.1 400 Bad Request\r\n").unwrap();
    });
    assert!(refusal(&socket, 5).contains("it is not a spinfeed control socket"));
}
