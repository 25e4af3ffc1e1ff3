//! Deribit Starbase market data, from single messages up to real multicast.

#[path = "../support/mod.rs"]
mod support;

mod arbitration;
mod busy_poll;
mod capture;
mod engine;
mod ethernet;
mod evidence;
mod frames;
mod host;
mod malformed;
mod messages;
mod model;
mod multicast;
mod packets;
mod retransmit;
mod script;
mod simulation;
mod snapshots;
mod xdp;

#[global_allocator]
static ALLOCATOR: support::allocations::Counting = support::allocations::Counting;
