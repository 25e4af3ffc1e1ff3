//! The WebSocket feed's state machines on a fake clock: single scenarios, and seeded schedules of faults that every
//! dialect is put through.

mod books;
mod budget;
mod damage;
mod dialects;
mod freshness;
mod limits;
mod lines;
mod listings;
mod model;
mod other_dialects;
mod schedules;
