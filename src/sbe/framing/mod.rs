//! How messages are delimited, in a byte stream or a datagram: taking frames apart, and making them.

#![allow(missing_docs, reason = "public only to this repository's tests")]

mod prefix;
mod split;
mod starbase;

use serde_json::Value as Json;

pub use self::prefix::Prefix;
pub use self::split::{Medium, Split};
pub use self::starbase::SECRET as STARBASE_SECRET;
use super::json::{self, Start};
use super::schema::Schema;
use super::wire::Slot;

/// The Simple Open Framing Header: a length, then an encoding type.
const SOFH: Prefix = Prefix { length: Slot::Be(0, 4), size: 6, is_inclusive: true };
const SOFH_ENCODING: Slot = Slot::Be(4, 2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// A datagram is one message.
    Whole,
    /// A message ends where its last field does.
    Raw,
    Prefixed(Prefix),
    Sofh {
        big_endian: bool,
    },
    StarbaseTcp,
    StarbaseUdp,
}

/// Finds the frames of one stream or datagram.
pub struct Splitter {
    framing: Framing,
    medium: Medium,
    starbase: starbase::State,
}

impl Splitter {
    pub fn new(framing: Framing, medium: Medium) -> Self {
        Self { framing, medium, starbase: starbase::State::default() }
    }

    /// The caller must drop the bytes of whatever is found, before it asks again.
    pub fn split<'b>(&mut self, bytes: &'b [u8]) -> Split<'b> {
        match self.framing {
            Framing::Whole => {
                Split::Frame { length: bytes.len(), message: bytes, start: Start::Header, header: None }
            }
            Framing::Raw => Split::Unframed,
            Framing::Prefixed(prefix) => prefix.split(bytes),
            Framing::Sofh { big_endian } => {
                match (SOFH.split(bytes), SOFH_ENCODING.get(bytes), sofh_encoding(big_endian)) {
                    (Split::Frame { length, .. }, sent, own) if sent != own => {
                        let problem = format!(
                            "the frame's encoding type is {sent:#06x}, but this schema's is {own:#06x}"
                        );
                        Split::Rejected { length, problem }
                    }
                    (split, ..) => split,
                }
            }
            Framing::StarbaseTcp => self.starbase.split_tcp(bytes),
            Framing::StarbaseUdp => self.starbase.split_udp(bytes, self.medium),
        }
    }

    /// How many messages a packet header has announced that have not come.
    pub fn messages_remaining(&self) -> u64 {
        self.starbase.messages_remaining()
    }
}

impl Framing {
    /// The frame for `{"message", "version", "fields"}`.
    pub fn encode(self, schema: &Schema, json: &Json) -> Result<Vec<u8>, String> {
        match self {
            Self::Whole | Self::Raw => json::encode(schema, json),
            Self::Prefixed(prefix) => prefix.frame(json::encode(schema, json)?),
            Self::Sofh { big_endian } => {
                let mut frame = SOFH.frame(json::encode(schema, json)?)?;
                SOFH_ENCODING.put(&mut frame, sofh_encoding(big_endian));
                Ok(frame)
            }
            Self::StarbaseTcp => starbase::tcp_frame(&json::encode_body(schema, json)?, &json["header"]),
            Self::StarbaseUdp => starbase::udp_packet(&json::encode_body(schema, json)?, &json["header"]),
        }
    }
}

fn sofh_encoding(big_endian: bool) -> u64 {
    if big_endian { 0x5BE0 } else { 0xEB50 }
}
