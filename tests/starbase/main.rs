//! Deribit Starbase market data, from single messages up to real multicast.

#[path = "../support/mod.rs"]
mod support;

mod arbitration;
mod busy_poll;
mod capture;
mod engine;
mod ethernet;
mod evidence;
mod failover;
mod frames;
mod host;
mod lifecycle;
mod malformed;
mod messages;
mod model;
mod multicast;
mod packets;
mod refresh;
mod retransmit;
mod script;
mod simulation;
mod snapshots;
mod world;
mod xdp;
mod year;

#[global_allocator]
static ALLOCATOR: support::allocations::Counting = support::allocations::Counting;
