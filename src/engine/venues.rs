//! The list of venues. Nothing else in the engine needs to change for a new one.

use std::net::SocketAddrV4;

use super::datagram::{self, CaptureOptions};
use super::feed::Start;
use super::websocket;
use crate::book::OrderStore;
use crate::config::{self, EngineConfig, Interface, Section, SectionKeys, Selection};
use crate::feed::ConnectionConfig;
use crate::venue::binance::{Binance, BinanceConfig};
use crate::venue::starbase::StarbaseConfig;

/// Room for a year of 1,000 listings a day. The table takes memory only as it fills.
const STARBASE_INSTRUMENTS: usize = 393_216;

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
        let binance = self.binance.as_ref().map_or(0, |binance| binance.feed.instrument_room());
        binance + self.starbase.as_ref().map_or(0, |_| STARBASE_INSTRUMENTS)
    }

    /// The first multicast feed's address, and the first interface that the file gives it.
    pub(super) fn first_multicast(&self) -> Option<(SocketAddrV4, Option<Interface>)> {
        let starbase = self.starbase.as_ref()?;
        Some((*starbase.channels.first()?.incremental.first()?, starbase.interfaces.first().cloned()))
    }

    /// Takes out what a reload may change, by section.
    pub(super) fn take_selections(&mut self) -> Vec<(&'static str, Selection)> {
        let binance =
            self.binance.as_mut().map(|config| (BinanceConfig::KEYS.name, &mut config.feed.selection));
        binance.into_iter().map(|(section, selection)| (section, std::mem::take(selection))).collect()
    }

    /// Whatever the venues can refuse without a connection.
    pub(super) fn check(&self, engine: &EngineConfig, connection: &ConnectionConfig) -> anyhow::Result<()> {
        self.binance
            .iter()
            .try_for_each(|config| websocket::check(&Binance::new(config)?, engine, connection))
    }

    /// How to start each venue, in the order that gives them their instrument ids.
    pub(super) fn starts<'a>(&'a self, capture: Option<&'a CaptureOptions>) -> Vec<Start<'a>> {
        let mut starts = Vec::<Start<'_>>::new();
        if let Some(config) = &self.binance {
            starts.push(Box::new(|setup| websocket::start(Binance::new(config)?, setup)));
        }
        if let Some(config) = &self.starbase {
            starts.push(Box::new(move |setup| datagram::start(config, capture, setup)));
        }
        starts
    }

    /// Whatever the datagram feeds would refuse. An engine that `may_be_running` may hold their ports.
    pub(super) fn check_datagram_feeds(
        &self,
        capture: Option<&CaptureOptions>,
        may_be_running: bool,
    ) -> anyhow::Result<()> {
        self.starbase.iter().try_for_each(|config| datagram::check(config, capture, may_be_running))
    }

    /// The least memory that order-level books take at the start.
    pub(super) fn min_order_bytes(&self) -> usize {
        self.starbase.as_ref().map_or(0, |config| OrderStore::min_bytes(config.max_orders))
    }
}
