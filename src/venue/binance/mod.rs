//! Binance spot.

pub mod codec_generated;
