//! A market-data feed handler for SBE venues, and the client that strategies link.

pub mod client;
pub mod market;
#[cfg(feature = "orders")]
pub mod orders;
pub mod sbe;

mod book;
mod cache;
mod control;
mod shm;

#[cfg(feature = "cli")]
mod bridge;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod config;
#[cfg(feature = "cli")]
mod engine;
#[cfg(feature = "cli")]
#[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "no one venue uses every dialect"))]
mod feed;
#[cfg(feature = "cli")]
mod host;
#[cfg(feature = "cli")]
mod monitor;
#[cfg(feature = "cli")]
mod net;
#[cfg(feature = "cli")]
mod output;
#[cfg(feature = "cli")]
mod relay;
#[cfg(feature = "cli")]
#[cfg_attr(not(feature = "internals"), allow(dead_code, reason = "tests have controls that `sim` lacks"))]
mod sim;
#[cfg(feature = "cli")]
mod tape;
#[cfg(feature = "cli")]
mod venue;
#[cfg(feature = "cli")]
mod writable;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as cli_main;

/// Private modules, opened for this repository's tests and benchmarks. Anything here may change.
#[cfg(all(feature = "cli", feature = "internals"))]
#[doc(hidden)]
pub mod internals {
    macro_rules! open {
        ($($module:ident),*) => {$(
            pub mod $module {
                #[allow(unused_imports, reason = "a module may have nothing to share")]
                pub use crate::$module::*;
            }
        )*};
    }
    pub mod emit {
        pub use crate::market::counters::*;
        pub use crate::market::emit::*;
    }
    pub mod orders {
        pub mod codec {
            pub use crate::orders::codec::*;
        }
        pub use crate::orders::frame::*;
    }
    pub mod sbe {
        pub use crate::sbe::codegen::names::{BlockNames, Names, choices, members, variants};
        pub use crate::sbe::codegen::source;
        pub use crate::sbe::framing::{Framing, Medium, Split, Splitter};
        pub use crate::sbe::json::{Decoder, Options, Start, encode};
        pub use crate::sbe::layout::{json as layout_json, table as layout_table};
        pub use crate::sbe::schema::*;
    }
    open!(
        book, bridge, config, control, engine, feed, host, monitor, net, output, relay, shm, sim, tape, venue
    );
}
