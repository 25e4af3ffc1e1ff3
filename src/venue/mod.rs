//! Protocol state machines: bytes and time in, records and requests out. No sockets, no clock.

pub mod binance;
pub mod starbase;
