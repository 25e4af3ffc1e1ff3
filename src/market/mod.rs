//! The vocabulary: exact decimals, instruments and the fixed-layout records that cross the ring.
//!
//! A [`Record`] is one ring slot. [`Record::body`] gives its typed contents. The bytes are laid out in
//! `docs/ring.md` and never move.

mod body;
mod decimal;
mod instrument;
mod instrument_id;
mod record;
mod status;

#[cfg(feature = "cli")]
pub(crate) mod counters;
#[cfg(feature = "cli")]
pub(crate) mod emit;
#[cfg(all(test, feature = "cli"))]
mod layout_tests;

pub use body::{
    Bbo, BlockTrade, Body, Depth, IndexPrice, Level, Mark, Order, OrderAction, Reference, Side, Trade,
    TradeSummary,
};
pub use decimal::{Decimal, ParseDecimalError};
#[cfg(feature = "cli")]
pub(crate) use instrument::DEFINITION_RECORDS;
pub(crate) use instrument::{DEFINITION_WORDS, SYMBOL_WORD};
pub use instrument::{Instrument, InstrumentClass, Leg, TickBand, Venue};
pub use instrument_id::InstrumentId;
pub(crate) use record::RECORD_WORDS;
pub use record::{Flags, Kind, Record};
pub use status::{Reason, State, Status};

#[cfg(not(target_endian = "little"))]
compile_error!("the record layout is little-endian");

/// Stands for "no value" in an optional 64-bit field.
pub(crate) const NULL: i64 = i64::MIN;

/// Levels a side in the latest-state table.
pub(crate) const TOP_LEVELS: usize = 10;

/// A price and a quantity as bare mantissas. Their exponents travel beside them.
pub(crate) type RawLevel = (i64, i64);

/// Declares a one-byte wire enum with stable codes and names. Codes from a later release read as `Unknown`.
macro_rules! wire_enum {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $code:literal => $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        #[repr(u8)]
        pub enum $name {
            /// A value that this release does not know.
            #[default]
            Unknown = 0,
            $($(#[$variant_doc])* $variant = $code,)*
        }

        impl $name {
            /// The name used in JSON output.
            pub const fn as_str(self) -> &'static str {
                match self {
                    Self::Unknown => "unknown",
                    $(Self::$variant => $text,)*
                }
            }

            #[inline]
            pub(crate) const fn from_code(code: u8) -> Self {
                match code {
                    $($code => Self::$variant,)*
                    _ => Self::Unknown,
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.pad(self.as_str())
            }
        }
    };
}
use wire_enum;
