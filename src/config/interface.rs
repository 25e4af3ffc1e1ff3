//! How a section names a network interface.

use std::fmt;
use std::net::Ipv4Addr;

use super::value::{Result, Value};

/// A network interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Interface {
    /// By name, such as `eth1`.
    Name(String),
    /// By one of its addresses.
    Address(Ipv4Addr),
}

impl Interface {
    /// Reads a name or an address.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let text = value.text()?;
        if let Ok(address) = text.parse() {
            return Ok(Self::Address(address));
        }
        let is_name = text.len() < libc::IFNAMSIZ
            && !text.contains(|c: char| c == '/' || c.is_whitespace())
            && text.contains(char::is_alphabetic);
        if is_name {
            Ok(Self::Name(text.into()))
        } else {
            Err(value.must_be("an interface's name or IPv4 address"))
        }
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => name.fmt(f),
            Self::Address(address) => address.fmt(f),
        }
    }
}
