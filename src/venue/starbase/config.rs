//! The `starbase` section.

use std::collections::HashSet;
use std::net::SocketAddrV4;
use std::time::Duration;

use super::datagram::{Route, Source};
use super::options::Options;
use super::retransmit::MAX_GATEWAYS;
use crate::config::{Interface, Result, SectionKeys, Value};

const CHANNEL_KEYS: &[&str] = &["name", "incremental", "snapshot", "retransmit"];

const DEFAULT_MAX_ORDERS: usize = 2_097_152;
const DEFAULT_GAP_WAIT_US: u64 = 500;
pub(super) const MAX_CHANNELS: usize = 64;
const MAX_CHANNEL_NAME_BYTES: usize = 48;
/// The most interfaces that one group is joined on.
pub const MAX_INTERFACES: usize = 4;
const MAX_PATTERNS: usize = 4096;
const MAX_PATTERN_BYTES: usize = 128;
const RECEIVE_MODES: &[(&str, Receive)] = &[("socket", Receive::Socket), ("xdp", Receive::Xdp)];
/// A and B.
const SIDES: usize = 2;

/// The Deribit Starbase feed.
#[derive(Clone, Debug, PartialEq)]
pub struct StarbaseConfig {
    /// Where to join multicast groups: on each of them. With none, the routing table decides.
    pub interfaces: Vec<Interface>,
    /// How datagrams reach the hot thread.
    pub receive: Receive,
    /// At least one. Names and listening addresses are all different.
    pub channels: Vec<ChannelConfig>,
    /// Name patterns with `*` and `?`. Empty means every instrument.
    pub instruments: Vec<String>,
    /// Resting orders held, over all books.
    pub max_orders: usize,
    /// How long a gap waits for the other side before a retransmit is requested.
    pub gap_wait: Duration,
}

/// How datagrams reach the hot thread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Receive {
    /// Through the kernel's UDP sockets.
    #[default]
    Socket,
    /// Through AF_XDP, past the kernel's stack.
    Xdp,
}

/// One product group's feeds. Each list holds side A, then side B if there is one.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelConfig {
    /// The channel's name in logs and counters.
    pub name: String,
    /// One or two multicast groups, or unicast addresses to bind.
    pub incremental: Vec<SocketAddrV4>,
    /// Up to two, likewise.
    pub snapshot: Vec<SocketAddrV4>,
    /// Up to two gateways.
    pub retransmit: Vec<SocketAddrV4>,
}

/// For a capture, which brings its own channels.
impl Default for StarbaseConfig {
    fn default() -> Self {
        Self {
            interfaces: Vec::new(),
            receive: Receive::default(),
            channels: Vec::new(),
            instruments: Vec::new(),
            max_orders: DEFAULT_MAX_ORDERS,
            gap_wait: Duration::from_micros(DEFAULT_GAP_WAIT_US),
        }
    }
}

impl StarbaseConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys {
        name: "starbase",
        keys: &["interface", "receive", "channels", "instruments", "max_orders", "gap_wait_us"],
        list: Some(("channels", CHANNEL_KEYS)),
    };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let mut taken = Taken::default();
        Ok(Self {
            interfaces: section.optional("interface", read_interfaces)?.unwrap_or_default(),
            receive: section.optional("receive", |v| v.choice(RECEIVE_MODES))?.unwrap_or_default(),
            channels: section.required(
                "channels",
                "[{name: btc, incremental: '224.0.12.193:4220'}]",
                |v| v.list(MAX_CHANNELS, |channel| read_channel(channel, &mut taken)),
            )?,
            instruments: section
                .optional("instruments", |v| v.list_or_none(MAX_PATTERNS, read_pattern))?
                .unwrap_or_default(),
            max_orders: section
                .optional("max_orders", |v| v.integer(1..=1 << 28))?
                .unwrap_or(DEFAULT_MAX_ORDERS),
            gap_wait: Duration::from_micros(
                section
                    .optional("gap_wait_us", |v| v.integer(0..=10_000_000))?
                    .unwrap_or(DEFAULT_GAP_WAIT_US),
            ),
        })
    }

    /// Every channel's feeds.
    pub fn routes(&self) -> impl Iterator<Item = Route> {
        self.channels.iter().enumerate().flat_map(|(index, channel)| channel.routes(index))
    }

    /// The state machine's options, with room for `max_instruments` books.
    pub fn options(&self, max_instruments: usize) -> Options {
        Options {
            patterns: self.instruments.clone(),
            max_orders: self.max_orders,
            max_instruments,
            gap_wait: self.gap_wait,
        }
    }
}

impl ChannelConfig {
    /// Its feeds, in the order to join them: incrementals first, so that they are being buffered by the time a
    /// snapshot comes. `channel` is its number.
    pub fn routes(&self, channel: usize) -> impl Iterator<Item = Route> {
        let incremental = self.incremental.iter().zip((0..).map(Source::Incremental));
        let snapshot = self.snapshot.iter().zip((0..).map(Source::Snapshot));
        incremental.chain(snapshot).map(move |(&address, source)| Route { address, channel, source })
    }
}

/// What earlier channels have used.
#[derive(Default)]
struct Taken {
    names: HashSet<String>,
    addresses: HashSet<SocketAddrV4>,
}

fn read_interfaces(value: Value<'_>) -> Result<Vec<Interface>> {
    let mut taken = Vec::new();
    value.list(MAX_INTERFACES, |v| match Interface::read(v.clone())? {
        Interface::Name(name) if name.contains(',') => {
            Err(v.must_be_with_hint("a list of interfaces", Some(format_args!("[{name}]"))))
        }
        interface if taken.contains(&interface) => Err(v.error(format_args!("repeats {interface}"))),
        interface => {
            taken.push(interface.clone());
            Ok(interface)
        }
    })
}

fn read_channel(value: Value<'_>, taken: &mut Taken) -> Result<ChannelConfig> {
    let section = value.section(CHANNEL_KEYS)?;
    let name = section.required("name", "btc-futures", |v| match v.text()? {
        name if name.len() > MAX_CHANNEL_NAME_BYTES => {
            Err(v.must_be(format_args!("at most {MAX_CHANNEL_NAME_BYTES} bytes")))
        }
        name if !taken.names.insert(name.into()) => Err(v.must_be("different for each channel")),
        name => Ok(name.to_owned()),
    })?;
    let mut read_feed = |v: Value<'_>| match read_address(&v)? {
        address if taken.addresses.insert(address) => Ok(address),
        address => Err(v.error(format_args!("repeats {address}; each feed has an address of its own"))),
    };
    let read_gateway = |v: Value<'_>| match read_address(&v)? {
        address if address.ip().is_multicast() => Err(v.must_be("the gateway's unicast address")),
        address => Ok(address),
    };
    Ok(ChannelConfig {
        name,
        incremental: section
            .required("incremental", "['224.0.12.193:4220']", |v| v.list(SIDES, &mut read_feed))?,
        snapshot: section
            .optional("snapshot", |v| v.list_or_none(SIDES, &mut read_feed))?
            .unwrap_or_default(),
        retransmit: section
            .optional("retransmit", |v| v.list_or_none(MAX_GATEWAYS, read_gateway))?
            .unwrap_or_default(),
    })
}

fn read_address(value: &Value<'_>) -> Result<SocketAddrV4> {
    let address = value.text()?.replace("localhost:", "127.0.0.1:").parse::<SocketAddrV4>().ok();
    address
        .filter(|address| address.port() != 0)
        .ok_or_else(|| value.must_be("an IPv4 address and a port, such as 192.0.2.1:4220"))
}

fn read_pattern(value: Value<'_>) -> Result<String> {
    match value.text()? {
        text if text.contains(',') => {
            Err(value.must_be_with_hint("a list of patterns", Some(format_args!("[{text}]"))))
        }
        text if text.len() > MAX_PATTERN_BYTES => {
            Err(value.must_be(format_args!("patterns of at most {MAX_PATTERN_BYTES} bytes")))
        }
        text => Ok(text.into()),
    }
}
