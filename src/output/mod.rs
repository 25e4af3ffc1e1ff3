//! Records as people and scripts read them: whole events with named fields, in JSON or as text.

mod assembler;
mod book;
mod event;
mod fields;
mod human;
mod json;
mod text;

pub use assembler::EventAssembler;
pub use book::{BookReport, OrderRow};
pub use event::{Content, DepthLevels, Event};
pub use fields::{COMPLETE_TO_FIELDS, Value};
pub use human::{printable, short_count, short_duration};
pub use json::JsonLine;
