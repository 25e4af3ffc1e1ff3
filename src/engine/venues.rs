//! The venues that an engine can run. A new one is a line in each function.

use super::{Feed, Setup};
use crate::config::Config;

/// Room for a day of Starbase's listings, which are not known in advance.
const STARBASE_INSTRUMENTS: usize = 32_768;

pub(super) type Start = fn(Setup<'_>) -> anyhow::Result<Box<dyn Feed>>;

/// How to start each configured venue.
pub(super) fn configured(config: &Config) -> impl Iterator<Item = Start> {
    let binance: Start = super::binance::start;

    let starbase: Start = super::starbase::start;

    [config.binance.is_some().then_some(binance), config.starbase.is_some().then_some(starbase)]
        .into_iter()
        .flatten()
}

/// The size of the instrument table.
pub fn instrument_capacity(config: &Config) -> usize {
    let binance = config.binance.as_ref().map_or(0, |binance| binance.symbols.len());
    let starbase = config.starbase.as_ref().map_or(0, |_| STARBASE_INSTRUMENTS);
    config.engine.max_instruments.unwrap_or(binance + starbase)
}
