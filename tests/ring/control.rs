//! What a reader can and cannot do to the writer.

use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use spinfeed::client::{AttachError, Client, Options};
use spinfeed::internals::control::{Connection, Endpoint, EndpointOptions, Server};
use spinfeed::internals::shm::{Writer, WriterOptions};

use crate::support::{PATIENCE, counter, wait_for, wait_until};

struct Served {
    socket: PathBuf,
    is_stopping: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
    _folder: tempfile::TempDir,
}

impl Served {
    fn start(max_readers: usize) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), max_readers)
    }

    fn start_in(folder: tempfile::TempDir, max_readers: usize) -> Self {
        let socket = folder.path().join("control.sock");
        let options =
            WriterOptions { ring_slots: 64, max_instruments: 1, huge_pages: false, wants_positions: false };
        let (writer, segment, _) = Writer::create(options).unwrap();
        let endpoint = Endpoint::claim(&socket, EndpointOptions::default()).unwrap();
        let mut server = Server::start(endpoint, segment, max_readers, writer.counters()).unwrap();
        let is_stopping = Arc::new(AtomicBool::new(false));
        let thread = std::thread::spawn({
            let is_stopping = is_stopping.clone();
            move || {
                while !is_stopping.load(Ordering::Relaxed) {
                    server.turn(Duration::from_millis(5), drop).unwrap();
                }
            }
        });
        Self { socket, is_stopping, thread: Some(thread), _folder: folder }
    }

    fn attach(&self) -> Result<Client, AttachError> {
        Options::new().wait(PATIENCE).attach(&self.socket)
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        self.thread.take().unwrap().join().unwrap();
    }
}

#[test]
fn the_socket_is_private_by_default() {
    let served = Served::start(1);
    assert_eq!(std::fs::metadata(&served.socket).unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_reader_limit_holds_and_a_detached_reader_frees_its_place() {
    let served = Served::start(2);
    let (_first, second) = (served.attach().unwrap(), served.attach().unwrap());
    assert!(matches!(served.attach(), Err(AttachError::TooManyReaders { limit: 2, .. })));
    drop(second);
    wait_for("a free place", || served.attach().ok());
}

#[test]
fn a_reader_cannot_write_resize_or_unseal_the_segment() {
    let served = Served::start(1);
    let (_connection, segment) = Connection::attach(&served.socket, PATIENCE).unwrap();
    let reopened = std::fs::File::options()
        .read(true)
        .write(true)
        .open(format!("/proc/self/fd/{}", segment.as_raw_fd()));
    for mut file in [segment.into(), reopened.unwrap()] {
        assert!(file.write(b"x").is_err());
        assert!(file.set_len(0).is_err() && file.set_len(1 << 30).is_err());
        assert!(memmap2::MmapOptions::new().map_raw(&file).is_err());
        let hole = rustix::fs::FallocateFlags::PUNCH_HOLE | rustix::fs::FallocateFlags::KEEP_SIZE;
        assert!(rustix::fs::fallocate(&file, hole, 0, 4096).is_err());
    }
}

#[test]
fn junk_is_dropped_and_silent_connections_lock_nobody_out() {
    let served = Served::start(2);
    let mut junk = UnixStream::connect(&served.socket).unwrap();
    junk.set_read_timeout(Some(PATIENCE)).unwrap();
    junk.write_all(b"GET / HTTP/1.1\r\n").unwrap();
    assert_eq!(junk.read(&mut [0; 16]).unwrap(), 0);

    let _silent = Vec::from_iter((0..200).map(|_| UnixStream::connect(&served.socket).unwrap()));
    let client = served.attach().unwrap();
    wait_until("the drops to be counted", || counter(&client, "readers_dropped") > 100);
    wait_until("one reader", || counter(&client, "readers_attached") == 1);
}

#[test]
fn a_socket_that_a_cleaner_removed_comes_back() {
    let served = Served::start(2);
    let before = served.attach().unwrap();
    std::fs::remove_file(&served.socket).unwrap();
    assert_eq!(served.attach().unwrap().epoch(), before.epoch());
}

#[test]
fn a_socket_in_another_users_default_folder_is_not_believed() {
    let name = format!("spinfeed-{}", 3_000_000_000 + std::process::id());
    let folder = tempfile::Builder::new().prefix(&name).rand_bytes(0).tempdir_in("/tmp").unwrap();
    let refusal = Served::start_in(folder, 1).attach().unwrap_err().to_string();
    assert!(refusal.contains("another user serves it"), "{refusal}");
}
