//! Records as people and scripts read them: whole events with named fields, in JSON or as text.

mod book;
mod event;
mod fields;
mod gather;
mod human;
mod json;
mod text;

pub use book::BookPicture;
pub use event::{Content, DepthLevels, Event};
pub use fields::Value;
pub use gather::Events;
pub use human::{printable, short_count, short_duration};
pub use json::JsonLine;
