//! Tells a capture's Starbase datagrams from its other traffic, and sorts them into channels and sides.

use std::collections::HashMap;
use std::net::SocketAddr;

use super::config::{ChannelConfig, MAX_CHANNELS};
use super::datagram::Source;
use super::wire::Packet;

/// Learns the channels and sides of a capture from its datagrams.
#[derive(Debug)]
pub struct CaptureRouter {
    /// The channel name and side of each configured address. Other addresses are routed too.
    configured: HashMap<SocketAddr, (String, usize)>,
    channels: Vec<Channel>,
    destinations: HashMap<SocketAddr, (usize, Source)>,
}

#[derive(Debug)]
struct Channel {
    id: i32,
    name: String,
    /// The address of each stream and side.
    assigned: Vec<(SocketAddr, Source)>,
}

impl CaptureRouter {
    /// `channels` may be empty, or cover only part of the capture.
    pub fn new(channels: &[ChannelConfig]) -> Self {
        let mut configured = HashMap::new();
        for channel in channels {
            let sides = channel.incremental.iter().zip(0..).chain(channel.snapshot.iter().zip(0..));
            configured.extend(sides.map(|(&address, side)| (address.into(), (channel.name.clone(), side))));
        }
        Self { configured, channels: Vec::new(), destinations: HashMap::new() }
    }

    /// The name of a channel found so far. They are numbered in the order of their first datagrams.
    pub fn name(&self, channel: usize) -> &str {
        &self.channels[channel].name
    }

    /// The channel and source of a datagram, if it is Starbase market data.
    pub fn route(&mut self, destination: SocketAddr, datagram: &[u8]) -> Option<(usize, Source)> {
        let packet = Packet::parse(datagram).filter(Packet::is_exact);
        let header = packet.map(|packet| packet.header);
        let known = self.destinations.get(&destination).copied();
        // A malformed datagram to a known address is still routed, so that its channel counts it.
        let Some(header) = header.filter(|header| matches!(header.packet_type.0, 1 | 2 | 5)) else {
            return known;
        };
        let channel = self.channels.iter().position(|channel| channel.id == header.channel_id);
        if header.packet_type.retransmit() {
            return Some((channel?, Source::Gateway));
        }
        let stream = if header.packet_type.snapshot() { Source::Snapshot } else { Source::Incremental };
        let channel = channel.or_else(|| self.add_channel(header.channel_id, destination))?;
        let sides = [stream(0), stream(1)];
        let assigned = &mut self.channels[channel].assigned;
        let seen =
            assigned.iter().find(|&&(address, source)| address == destination && sides.contains(&source));
        if let Some(&(_, source)) = seen {
            return Some((channel, source));
        }
        let preferred = self.configured.get(&destination).map_or(0, |&(_, side)| side);
        let is_free = |source: &Source| assigned.iter().all(|(_, other)| other != source);
        let source = [sides[preferred], sides[1 - preferred]].into_iter().find(is_free)?;
        assigned.push((destination, source));
        self.destinations.insert(destination, (channel, source));
        Some((channel, source))
    }

    fn add_channel(&mut self, id: i32, destination: SocketAddr) -> Option<usize> {
        let name = self.configured.get(&destination).map(|(name, _)| name.clone());
        let name = name.filter(|name| self.channels.iter().all(|channel| channel.name != *name));
        (self.channels.len() < MAX_CHANNELS).then(|| {
            self.channels.push(Channel {
                id,
                name: name.unwrap_or_else(|| id.to_string()),
                assigned: Vec::new(),
            });
            self.channels.len() - 1
        })
    }
}
