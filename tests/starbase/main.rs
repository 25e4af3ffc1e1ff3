//! Deribit Starbase market data, from single messages up to real multicast.

#[path = "../support/mod.rs"]
mod support;

mod arbitration;
mod capture;
mod engine;
mod evidence;
mod multicast;

mod malformed;
mod messages;
mod model;
mod packets;
mod retransmit;
mod script;
mod simulation;
mod snapshots;

#[global_allocator]
static ALLOCATOR: support::allocations::Counting = support::allocations::Counting;
