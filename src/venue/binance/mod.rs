//! Binance spot.
