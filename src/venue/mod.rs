//! What is particular to each venue: its messages, its rules and its section of the configuration. Nothing here
//! has a socket or a clock.

pub mod binance;
pub mod starbase;
pub mod websocket;
