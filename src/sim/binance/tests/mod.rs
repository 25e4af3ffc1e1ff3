//! The venue on a fake clock, with tungstenite as its client.

mod faults;
mod listings;
mod rules;
mod sockets;

use std::collections::BTreeMap;
use std::time::Duration;

use serde_json::{Value, json};
use tungstenite::Message;
use tungstenite::protocol::{Role, WebSocketContext};

use super::*;
use crate::feed::Stream;
use crate::sim::tls::Pipe;
use crate::sim::websocket::rate_limits::Arrival;
use crate::sim::websocket::venue::Venue;

struct Bench {
    venue: Venue<Binance>,
    clients: BTreeMap<usize, (WebSocketContext, Pipe)>,
}

impl Bench {
    /// A paused market, at the start of a minute.
    fn new(limits: Limits) -> Self {
        Self::with(Options { listings: Listing::many(12), paused: true, limits, ..Options::default() })
    }

    fn with(options: Options) -> Self {
        Self { venue: Venue::new(&options, Duration::from_mins(29_000_000)), clients: BTreeMap::new() }
    }

    fn wait(&mut self, milliseconds: u64) {
        let now = self.venue.now + Duration::from_millis(milliseconds);
        self.venue.turn(Arrival { earliest: now, now });
    }

    fn advance(&mut self, changes: usize) {
        self.venue.exchange.advance(changes, self.venue.now);
        self.wait(0);
    }

    fn inject(&mut self, fault: Fault) {
        self.venue.inject(fault).unwrap();
    }

    fn violations(&self) -> Vec<Violation> {
        self.venue.stats().violations
    }

    fn pipe(&mut self, client: usize) -> &mut Pipe {
        &mut self.venue.peers.get_mut(&client).expect("still connected").pipe
    }

    fn output(&mut self, client: usize) -> String {
        String::from_utf8(std::mem::take(&mut self.pipe(client).outbound)).unwrap()
    }

    /// Sends a request on a new connection, and returns that with whatever reply comes at once.
    fn request(&mut self, target: &str, headers: &str) -> (usize, String) {
        let client = self.clients.len();
        self.clients.insert(client, (WebSocketContext::new(Role::Client, None), Pipe::default()));
        self.venue.connect(client);
        self.pipe(client).inbound.extend(format!("GET {target} HTTP/1.1\r\n{headers}\r\n").bytes());
        self.wait(0);
        self.wait(0);
        (client, self.output(client))
    }

    fn get(&mut self, target: &str) -> String {
        self.request(target, "").1
    }

    fn upgrade(&mut self, target: &str, key: &str) -> (usize, String) {
        self.request(target, &format!("Sec-WebSocket-Key: x\r\nx-mbx-apikey: {key}\r\n"))
    }

    fn open(&mut self, target: &str) -> usize {
        let (client, reply) = self.upgrade(target, API_KEY);
        assert!(reply.starts_with("HTTP/1.1 101"), "{reply}");
        client
    }

    fn send(&mut self, client: usize, message: Message) {
        let (protocol, pipe) = self.clients.get_mut(&client).unwrap();
        protocol.write(pipe, message).and_then(|()| protocol.flush(pipe)).unwrap();
        let bytes = std::mem::take(&mut pipe.outbound);
        self.pipe(client).inbound.extend(bytes);
        self.wait(0);
    }

    /// Reads without replying, so pings go unanswered.
    fn receive(&mut self, client: usize) -> Vec<Message> {
        let bytes = std::mem::take(&mut self.pipe(client).outbound);
        let mut pipe = Pipe { inbound: bytes.into(), outbound: Vec::new() };
        let mut protocol = WebSocketContext::new(Role::Client, None);
        std::iter::from_fn(|| protocol.read(&mut pipe).ok()).collect()
    }

    fn call(&mut self, client: usize, method: &str, params: Value) -> Option<Value> {
        self.send(client, Message::text(json!({"method": method, "params": params, "id": 7}).to_string()));
        self.receive(client).pop().map(|reply| serde_json::from_slice(&reply.into_data()).unwrap())
    }
}

fn body(reply: &str) -> Value {
    serde_json::from_str(reply.split_once("\r\n\r\n").unwrap().1).unwrap()
}

fn close_code(messages: &[Message]) -> Option<u16> {
    match messages.last()? {
        Message::Close(frame) => frame.as_ref().map(|frame| frame.code.into()),
        _ => None,
    }
}

/// The first and last update ids of a diff, from their documented offsets.
fn diff_ids(message: &Message) -> (i64, i64) {
    let bytes = message.clone().into_data();
    let word = |at: usize| i64::from_le_bytes(bytes[at..at + 8].try_into().unwrap());
    assert_eq!(bytes[2..4], 10_003_u16.to_le_bytes());
    (word(16), word(24))
}
