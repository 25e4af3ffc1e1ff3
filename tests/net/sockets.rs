//! Streams on real sockets, driven as the engine drives them: by edge-triggered events alone.

use std::io::Read;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::mpsc;
use std::time::{Duration, Instant, SystemTime};

use mio::unix::SourceFd;
use mio::{Events, Poll, Token};
use rustix::net::sockopt;
use spinfeed::internals::net::*;
use tungstenite::protocol::{Role, WebSocket};

use crate::model::messages::*;
use crate::model::peer::{LOCALHOST, acceptance};
use crate::server::{PATIENCE, Server, read_request, send};

struct Driver {
    stream: Stream,
    poll: Poll,
    pending: Pending,
    transcript: Transcript,
}

impl Driver {
    fn new(stream: Stream) -> Self {
        let poll = Poll::new().unwrap();
        poll.registry()
            .register(&mut SourceFd(&stream.as_fd().as_raw_fd()), Token(0), Stream::INTEREST)
            .unwrap();
        Self { stream, poll, pending: Pending::Maybe, transcript: Transcript::default() }
    }

    fn has_event(&mut self, timeout: Duration) -> bool {
        let mut events = Events::with_capacity(1);
        self.poll.poll(&mut events, Some(timeout)).unwrap();
        !events.is_empty()
    }

    fn turn(&mut self) -> Result<(), StreamError> {
        assert!(self.pending == Pending::Maybe || self.has_event(PATIENCE), "no event came");
        self.pending = self.stream.receive(&mut self.transcript)?;
        Ok(())
    }

    fn until_messages(&mut self, count: usize) {
        while self.transcript.messages.len() < count {
            self.turn().unwrap();
        }
    }

    fn until_the_end(&mut self) -> StreamError {
        std::iter::repeat_with(|| self.turn()).find_map(Result::err).unwrap()
    }
}

/// Every way of receiving.
fn variants() -> impl Iterator<Item = StreamOptions> {
    [TlsMode::InPlace, TlsMode::Rustls].into_iter().flat_map(|tls| {
        [(true, false), (true, true), (false, false), (false, true)].map(|(peek, timestamps)| StreamOptions {
            tls,
            peek,
            socket: SocketOptions { timestamps, ..SocketOptions::default() },
            ..StreamOptions::default()
        })
    })
}

fn numbered(count: u32) -> (Vec<Message>, Vec<u8>) {
    let payloads = (0..count).map(|number| number.to_le_bytes().repeat(16));
    (
        payloads.clone().map(Message::Binary).collect(),
        payloads.flat_map(|p| frame(FIN | BINARY, &p)).collect(),
    )
}

#[test]
fn messages_that_came_with_the_upgrade_need_no_event() {
    for options in variants() {
        let server =
            Server::replying(&LOCALHOST, |request| [acceptance(request).into(), numbered(3).1].concat());
        let (mut stream, mut transcript) = (server.connect(options).unwrap(), Transcript::default());
        assert_eq!(stream.receive(&mut transcript), Ok(Pending::Maybe));
        assert_eq!(transcript.messages, numbered(3).0);
        assert_eq!(stream.receive(&mut transcript), Ok(Pending::No));
    }
}

#[test]
fn a_burst_is_read_in_bounded_turns_and_none_of_it_is_stranded() {
    for options in variants() {
        let (messages, wire) = numbered(5_000);
        let server = Server::accepting(move |mut tls| {
            send(&mut tls, &wire);
            tls
        });
        let mut driver = Driver::new(server.connect(options).unwrap());
        driver.until_messages(messages.len());
        assert_eq!(driver.transcript.messages, messages);
        assert!(driver.transcript.reads.len() >= 5_000 * 66 / READ_BYTES);
    }
}

#[test]
fn an_end_that_shares_an_event_with_the_last_bytes_is_noticed() {
    for options in variants() {
        let server = Server::accepting(|mut tls| send(&mut tls, &numbered(2).1));
        let stream = server.connect(options).unwrap();
        server.join();
        let mut driver = Driver::new(stream);
        assert_eq!(driver.until_the_end(), StreamError::Eof);
        assert_eq!(driver.transcript.messages, numbered(2).0);
    }
}

#[test]
fn pongs_behind_a_blocked_socket_are_each_sent_once_with_no_further_input() {
    for options in variants() {
        let (resume, resumed) = mpsc::channel();
        let server = Server::accepting(move |mut tls| {
            send(&mut tls, &[b"one", b"two"].map(|payload| frame(FIN | PING, payload)).concat());
            resumed.recv().unwrap();
            let mut socket = WebSocket::from_raw_socket(tls, Role::Server, None);
            let messages = std::iter::repeat_with(|| socket.read().unwrap());
            let before_the_end = messages.take_while(|message| *message != "end".into());
            before_the_end
                .filter(|message| message.is_pong())
                .map(|pong| pong.into_data())
                .collect::<Vec<_>>()
        });
        let mut driver = Driver::new(server.connect(options).unwrap());
        sockopt::set_socket_send_buffer_size(&driver.stream, 64 << 10).unwrap();
        driver.until_messages(2);

        // A refusal of so large a message leaves room for small ones.
        let filler = "x".repeat(MAX_SEND_BYTES);
        let refusal = (0..10_000).find_map(|_| driver.stream.send_text(&filler).err());
        assert_eq!(refusal, Some(StreamError::SendQueueFull));
        for message in &driver.transcript.messages {
            let Message::Ping(payload) = message else { panic!("{message:?}") };
            driver.stream.send_pong(payload).unwrap();
        }
        driver.stream.send_text("end").unwrap();
        resume.send(()).unwrap();
        driver.until_the_end();
        assert_eq!(server.join(), [&b"one"[..], b"two"]);
    }
}

#[test]
fn a_handshake_held_up_halfway_resumes_while_another_stream_flows() {
    let (arrive, arrived) = mpsc::channel();
    let (resume, resumed) = mpsc::channel();
    let slow = Server::start(&LOCALHOST, move |mut tls| {
        let reply = acceptance(&read_request(&mut tls));
        send(&mut tls, &reply.as_bytes()[..20]);
        arrive.send(()).unwrap();
        resumed.recv().unwrap();
        reply.as_bytes()[20..].chunks(1).for_each(|byte| send(&mut tls, byte));
        send(&mut tls, &numbered(1).1);
    });
    let old = Server::accepting(move |mut tls| {
        arrived.recv().unwrap();
        send(&mut tls, &numbered(100).1);
    });
    let mut old = Driver::new(old.connect(StreamOptions::default()).unwrap());
    let connecting = std::thread::spawn(move || slow.connect(StreamOptions::default()));
    old.until_messages(100);
    assert!(!connecting.is_finished());
    resume.send(()).unwrap();
    Driver::new(connecting.join().unwrap().unwrap()).until_messages(1);
}

#[test]
fn a_quiet_socket_raises_no_event_and_an_empty_read_does_no_work() {
    for options in variants() {
        let server = Server::accepting(|mut tls| tls.read(&mut [0]).is_ok());
        let mut driver = Driver::new(server.connect(options).unwrap());
        assert!(driver.has_event(PATIENCE), "a new socket is writable");
        for _ in 0..1_000 {
            assert_eq!(driver.stream.receive(&mut driver.transcript), Ok(Pending::No));
            assert!(!driver.has_event(Duration::ZERO));
        }
        assert!(driver.transcript.reads.is_empty());
    }
}

#[test]
fn the_read_buffer_is_never_cleared() {
    let suite = crate::model::records::suites()[0];
    let mut session = crate::model::records::play_to_session(suite, TlsMode::InPlace, &[]).0;
    session.read_space().fill(0xa5);
    session.received(0, &mut Transcript::default()).unwrap();
    assert!(session.read_space().iter().all(|&byte| byte == 0xa5));
}

#[test]
fn reads_carry_the_kernels_time_only_when_asked() {
    let now_ns = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_nanos() as u64;
    for options in variants() {
        let server = Server::accepting(|tls| {
            let mut socket = WebSocket::from_raw_socket(tls, Role::Server, None);
            while socket.read().and_then(|message| socket.send(message)).is_ok() {}
        });
        let (started, before_ns) = (Instant::now(), now_ns());
        let mut driver = Driver::new(server.connect(options).unwrap());
        assert!(driver.stream.granted().is_complete(), "{}", driver.stream.granted());
        // The kernel turns timestamps on a little after it is first asked.
        let kernel_ns = loop {
            driver.stream.send_text("echo").unwrap();
            driver.until_messages(driver.transcript.messages.len() + 1);
            let kernel_ns = *driver.transcript.reads.last().unwrap();
            if kernel_ns.is_some() || !options.socket.timestamps || started.elapsed() > PATIENCE {
                break kernel_ns;
            }
        };
        assert_eq!(
            kernel_ns.map(|ns| (before_ns..=now_ns()).contains(&ns)),
            options.socket.timestamps.then_some(true)
        );
    }
}
