//! Starbase bytes, written field by field and without the generated codec.

#![allow(dead_code, reason = "the benchmark uses only a part")]

use spinfeed::market::Side;

pub const CHANNEL_ID: i32 = 44_849;
pub const INDEX_ID: i64 = 9;
pub const NULL: i64 = i64::MIN;

/// Values of a packet's `type`.
pub const REJECT: u16 = 0;
pub const INCREMENTAL: u16 = 1;
pub const SNAPSHOT: u16 = 2;
pub const RETRANSMITTED: u16 = 5;

/// A message's flags.
pub const STARTS: u16 = 1;
pub const ENDS: u16 = 2;

/// One message. Unless changed, it is a transaction by itself, in version 2.
#[derive(Clone, Debug)]
pub struct Message {
    pub template: u16,
    pub version: u16,
    pub flags: u16,
    pub transact_ns: i64,
    /// Without its padding.
    pub body: Vec<u8>,
}

impl Message {
    pub fn new(template: u16) -> Self {
        Self { template, version: 2, flags: STARTS | ENDS, transact_ns: 0, body: Vec::new() }
    }

    pub fn bytes(mut self, bytes: &[u8]) -> Self {
        self.body.extend(bytes);
        self
    }

    pub fn longs<const N: usize>(self, values: [i64; N]) -> Self {
        self.bytes(values.map(i64::to_le_bytes).as_flattened())
    }

    pub fn text(self, text: &str, length: usize) -> Self {
        self.bytes(text.as_bytes()).bytes(&vec![0; length - text.len()])
    }

    pub fn cut_to(mut self, length: usize) -> Self {
        self.body.truncate(length);
        self
    }

    pub fn flags(self, flags: u16) -> Self {
        Self { flags, ..self }
    }

    pub fn version(self, version: u16) -> Self {
        Self { version, ..self }
    }

    pub fn at(self, transact_ns: i64) -> Self {
        Self { transact_ns, ..self }
    }

    /// Its length on the wire.
    pub fn length(&self) -> usize {
        16 + self.body.len().next_multiple_of(8)
    }
}

pub fn packet(kind: u16, sent_ns: i64, seq: i64, messages: &[Message]) -> Vec<u8> {
    let mut bytes = [sent_ns, seq].map(i64::to_le_bytes).concat();
    bytes.extend(CHANNEL_ID.to_le_bytes());
    bytes.extend([kind, messages.len() as u16].map(u16::to_le_bytes).as_flattened());
    for message in messages {
        let end = bytes.len() + message.length();
        let header = [message.length() as u16, message.template, message.version, message.flags];
        bytes.extend(header.map(u16::to_le_bytes).as_flattened());
        bytes.extend(message.transact_ns.to_le_bytes());
        bytes.extend(&message.body);
        bytes.resize(end, 0);
    }
    bytes
}

/// Flags the messages as one transaction.
pub fn transaction(messages: impl IntoIterator<Item = Message>) -> Vec<Message> {
    let mut messages = Vec::from_iter(messages.into_iter().map(|message| message.flags(0)));
    messages[0].flags |= STARTS;
    messages.last_mut().unwrap().flags |= ENDS;
    messages
}

/// An open perpetual with a tick of 0.5.
pub fn definition(instrument: i64, name: &str, qty_exponent: i8) -> Message {
    full_definition(instrument, name, qty_exponent, 0)
}

pub fn definition_with_status(instrument: i64, name: &str, status: i8) -> Message {
    full_definition(instrument, name, 0, status)
}

fn full_definition(instrument: i64, name: &str, qty_exponent: i8, status: i8) -> Message {
    let names = Message::new(10).longs([instrument]).text(name, 128).longs([INDEX_ID]).text("btc_usd", 64);
    let sizes = names.text("USD", 8).text("USD", 8).longs([NULL, NULL, 1, 500_000_000]);
    sizes.bytes(&[qty_exponent as u8, 0, 5, status as u8]).bytes(&[16, 0, 0, 0, 9, 0, 0, 0])
}

pub fn status(instrument: i64, status: i8) -> Message {
    Message::new(16).longs([instrument]).bytes(&[status as u8])
}

pub fn end_of_cycle() -> Message {
    Message::new(119).bytes(&[0; 4]).flags(0)
}

pub fn put(instrument: i64, side: Side, order: i64, price: i64, qty: i64, priority: i64) -> Message {
    Message::new(20 + u16::from(side == Side::Sell)).longs([order, instrument, qty, price, priority])
}

pub fn reduce(instrument: i64, side: Side, order: i64, qty: i64) -> Message {
    Message::new(22 + u16::from(side == Side::Sell)).longs([order, instrument, qty])
}

pub fn delete(instrument: i64, side: Side, order: i64) -> Message {
    Message::new(24 + u16::from(side == Side::Sell)).longs([order, instrument])
}

/// A trade whose maker sold.
pub fn trade(instrument: i64, match_id: i64, maker: i64, price: i64, qty: i64) -> Message {
    Message::new(31).longs([match_id, instrument, maker, qty, price]).bytes(&[1, 0, 0, 0])
}

/// One instrument's part of the snapshot cycle.
pub fn snapshot(instrument: i64, anchor: i64, contents: impl IntoIterator<Item = Message>) -> Vec<Message> {
    let [header, trailer] = [100, 101].map(|template| Message::new(template).longs([instrument, 1, anchor]));
    [header].into_iter().chain(contents).chain([trailer]).map(|message| message.flags(0)).collect()
}

pub fn reject(delay_ns: i64, reason: u8) -> Message {
    Message::new(202).longs([delay_ns]).text("no", 40).bytes(&[reason])
}
