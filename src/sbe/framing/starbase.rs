//! Deribit Starbase, which sends headers of its own in place of the schema's.
//!
//! ```text
//! TCP frame    0xDB, flags, length, template, version, sequenceNumber, lastProcessedSeqNo, sendTimeNs    32 bytes
//! UDP packet   sendingTime, seqNum, channelId, type, message count                                       24 bytes
//!   message    length, template, version, flags, transactTime                                            16 bytes
//! ```

use serde_json::Value as Json;

use super::split::{Medium, Split, first_bytes, frame};
use crate::sbe::json::{self, Body, Start};
use crate::sbe::schema::Primitive::{self, Int, Uint};
use crate::sbe::wire::Slot::{self, Le};

/// The template and the field that carry an API secret as plain text: Logon's.
pub const SECRET: (u64, &str) = (1, "secret");

const PROTOCOL_ID: u8 = 0xDB;
const ALIGNMENT: usize = 8;
/// RetransmitRequest, which the venue refuses if it is padded.
const UNPADDED_TEMPLATE: u64 = 200;

const PACKET_BYTES: usize = 24;
const SEQ_NUM: Slot = Le(8, 8);
const MESSAGE_COUNT: Slot = Le(22, 2);
const PACKET_MEMBERS: &[Member] =
    &[("sendingTime", 0, Int(8)), ("seqNum", 8, Int(8)), ("channelId", 16, Int(4)), ("type", 20, Uint(2))];

const UDP: Header = Header {
    size: 16,
    length: Le(0, 2),
    template_id: Le(2, 2),
    version: Le(4, 2),
    members: &[("flags", 6, Uint(2)), ("transactTime", 8, Int(8))],
};

const TCP: Header = Header {
    size: 32,
    length: Le(2, 2),
    template_id: Le(4, 2),
    version: Le(6, 2),
    members: &[
        ("flags", 1, Uint(1)),
        ("sequenceNumber", 8, Int(8)),
        ("lastProcessedSeqNo", 16, Int(8)),
        ("sendTimeNs", 24, Int(8)),
    ],
};

/// A key of the JSON's `header`, its offset and its type.
type Member = (&'static str, usize, Primitive);

struct Header {
    size: usize,
    length: Slot,
    template_id: Slot,
    version: Slot,
    members: &'static [Member],
}

#[derive(Default)]
pub struct State {
    /// TCP: the zeros that may yet follow the last frame.
    padding_left: usize,
    /// UDP: the packet header, with the number and the count advanced past the messages already found.
    packet: [u8; PACKET_BYTES],
    has_packet: bool,
}

impl State {
    /// The venue may pad a frame inside its length, outside it, or not at all.
    pub fn split_tcp<'b>(&mut self, bytes: &'b [u8]) -> Split<'b> {
        match bytes.first() {
            Some(0) if self.padding_left > 0 => {
                self.padding_left -= 1;
                Split::Skip(1)
            }
            Some(&first) if first != PROTOCOL_ID => {
                Split::FramingLost(format!("the frame starts with {first:#04x}, not {PROTOCOL_ID:#04x}"))
            }
            _ => {
                let split = TCP.split(bytes, Vec::new());
                self.padding_left = if matches!(split, Split::Frame { .. }) { ALIGNMENT - 1 } else { 0 };
                split
            }
        }
    }

    pub fn split_udp<'b>(&mut self, bytes: &'b [u8], medium: Medium) -> Split<'b> {
        let remaining = self.messages_remaining();
        if remaining == 0 && self.has_packet && medium == Medium::Datagram {
            return Split::FramingLost(format!("{} bytes follow the packet's last message", bytes.len()));
        }
        if remaining == 0 {
            return match first_bytes(bytes, PACKET_BYTES) {
                Ok(header) => {
                    self.packet.copy_from_slice(header);
                    self.has_packet = true;
                    Split::Skip(PACKET_BYTES)
                }
                Err(incomplete) => incomplete,
            };
        }
        let split = UDP.split(bytes, read(PACKET_MEMBERS, &self.packet).collect());
        if matches!(split, Split::Frame { .. }) {
            let next = SEQ_NUM.get(&self.packet).wrapping_add(1);
            SEQ_NUM.put(&mut self.packet, next);
            MESSAGE_COUNT.put(&mut self.packet, remaining - 1);
        }
        split
    }

    pub fn messages_remaining(&self) -> u64 {
        MESSAGE_COUNT.get(&self.packet)
    }
}

/// Unpadded, as clients send it.
pub fn tcp_frame(body: &Body, header: &Json) -> Result<Vec<u8>, String> {
    check_keys(header, &[TCP.members])?;
    let mut frame = TCP.frame(body, header, 1)?;
    frame[0] = PROTOCOL_ID;
    Ok(frame)
}

/// A packet of one message.
pub fn udp_packet(body: &Body, header: &Json) -> Result<Vec<u8>, String> {
    check_keys(header, &[PACKET_MEMBERS, UDP.members])?;
    let mut packet = vec![0; PACKET_BYTES];
    write(PACKET_MEMBERS, &mut packet, header)?;
    MESSAGE_COUNT.put(&mut packet, 1);
    packet.extend(UDP.frame(
        body,
        header,
        if body.template_id == UNPADDED_TEMPLATE { 1 } else { ALIGNMENT },
    )?);
    Ok(packet)
}

impl Header {
    /// `shown` holds what an enclosing header said.
    fn split<'b>(&self, bytes: &'b [u8], mut shown: Vec<String>) -> Split<'b> {
        let found = first_bytes(bytes, self.size)
            .and_then(|header| frame(bytes, self.length.get_size(header), self.size));
        let frame = match found {
            Ok(frame) => frame,
            Err(other) => return other,
        };
        shown.extend(read(self.members, frame));
        Split::Frame {
            length: frame.len(),
            message: &frame[self.size..],
            start: Start::Body { template_id: self.template_id.get(frame), version: self.version.get(frame) },
            header: Some(format!("{{{}}}", shown.join(","))),
        }
    }

    fn frame(&self, body: &Body, header: &Json, alignment: usize) -> Result<Vec<u8>, String> {
        let mut frame = [&vec![0; self.size][..], &body.bytes].concat();
        frame.resize(frame.len().next_multiple_of(alignment), 0);
        for (name, slot, value) in [
            ("length", self.length, frame.len() as u64),
            ("template id", self.template_id, body.template_id),
            ("version", self.version, body.version),
        ] {
            let fitted = u16::try_from(value)
                .map_err(|_| format!("the {name}, {value}, does not fit a Starbase header"))?;
            slot.put(&mut frame, fitted.into());
        }
        write(self.members, &mut frame, header)?;
        Ok(frame)
    }
}

/// Each member as `"name":value`.
fn read(members: &[Member], bytes: &[u8]) -> impl Iterator<Item = String> {
    members
        .iter()
        .map(|&(name, offset, primitive)| format!("\"{name}\":{}", primitive.load(&bytes[offset..], false)))
}

/// A member that is left out is zero.
fn write(members: &[Member], bytes: &mut [u8], header: &Json) -> Result<(), String> {
    for &(name, offset, primitive) in members.iter().filter(|(name, ..)| !header[name].is_null()) {
        let number =
            json::number(primitive, &header[name]).map_err(|problem| format!("header.{name}: {problem}"))?;
        primitive.store(&mut bytes[offset..], false, number);
    }
    Ok(())
}

fn check_keys(header: &Json, members: &[&[Member]]) -> Result<(), String> {
    let names: Vec<_> = members.iter().copied().flatten().map(|(name, ..)| *name).collect();
    let is_valid =
        |object: &serde_json::Map<_, _>| object.keys().all(|key: &String| names.contains(&key.as_str()));
    match header.is_null() || header.as_object().is_some_and(is_valid) {
        true => Ok(()),
        false => Err(format!("`header` must be an object with keys among {}", names.join(", "))),
    }
}
