//! The list of venues. Nothing else in the engine needs to change for a new one.

use std::net::SocketAddrV4;

use crate::config::{self, Interface, Section, SectionKeys};
use crate::venue::binance::BinanceConfig;
use crate::venue::starbase::StarbaseConfig;

/// Room for a day of Starbase's listings, which are not known in advance.
const STARBASE_INSTRUMENTS: usize = 32_768;

/// The section of each venue that is wanted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct VenueConfigs {
    /// Binance spot.
    pub binance: Option<BinanceConfig>,
    /// Deribit Starbase.
    pub starbase: Option<StarbaseConfig>,
}

impl VenueConfigs {
    pub(super) const KEYS: [SectionKeys; 2] = [BinanceConfig::KEYS, StarbaseConfig::KEYS];

    pub(super) fn read(file: &Section<'_>) -> config::Result<Self> {
        Ok(Self {
            binance: file.present("binance").map(BinanceConfig::read).transpose()?,
            starbase: file.present("starbase").map(StarbaseConfig::read).transpose()?,
        })
    }

    /// How many instruments to leave room for.
    pub(super) fn instruments(&self) -> usize {
        let binance = self.binance.as_ref().map_or(0, |binance| binance.symbols.len());
        binance + self.starbase.as_ref().map_or(0, |_| STARBASE_INSTRUMENTS)
    }

    /// The first multicast feed's address, and the interface that the file gives it.
    pub(super) fn first_multicast(&self) -> Option<(SocketAddrV4, Option<Interface>)> {
        let starbase = self.starbase.as_ref()?;
        Some((*starbase.channels.first()?.incremental.first()?, starbase.interface.clone()))
    }

    /// How to start each venue, in the order that gives them their instrument ids.
    pub(super) fn starts(&self) -> impl Iterator<Item = super::feed::Start> {
        let binance: super::feed::Start = super::binance::start;
        let starbase: super::feed::Start = super::starbase::start;
        [self.binance.is_some().then_some(binance), self.starbase.is_some().then_some(starbase)]
            .into_iter()
            .flatten()
    }
}
