//! A schema's offsets and sizes, for people and for programs.

#![allow(missing_docs, reason = "public only to this repository's tests")]

mod json;
mod table;

pub use json::json;
pub use table::table;
