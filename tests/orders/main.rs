//! Starbase order entry: against real bytes, a scripted gateway and the simulated one.

#[path = "../support/mod.rs"]
mod support;

mod cancels;
mod cuts;
mod example;
mod gateway;
mod losses;
mod pages;
mod pair;
mod quotes;
mod real_bytes;
mod recovery;
mod request_ids;
mod requests;
mod resets;
mod rig;
mod script;
mod session;
mod sockets;
mod trading;

#[global_allocator]
static ALLOCATOR: support::allocations::Counting = support::allocations::Counting;
