//! The SBE toolchain.

mod check;
mod codec;
mod corpus;
mod framings;
mod fresh;
mod generated;
mod meanings;
#[path = "../support/mod.rs"]
mod support;
mod tool;
mod views;
