//! Joins a group again when its stream falls silent. A thread of its own does so, since a join takes kernel locks.
//!
//! A switch that takes over may know nothing of our membership, the route may have moved, or the interface may have
//! been made anew. Leaving and joining mends all three.

use std::io;
use std::net::{SocketAddrV4, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::interfaces::{Listener, cannot_listen, join_on};
use super::standby::Standby;
use crate::config::Interface;
use crate::engine::Background;
use crate::host::{HostFs, nic};
use crate::market::counters::CounterSet;
use crate::net::udp::{self, JoinOn};
use crate::shm::CounterBlock;
use crate::venue::starbase::{Route, SideCounters, Source};

/// The venue sends a heartbeat after 5 s of quiet.
pub(super) const SILENCE: Duration = Duration::from_secs(6);
const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// One side of one stream, on every interface.
pub(super) struct Group {
    name: String,
    route: Route,
    /// Its side's counters, which see datagrams from sockets and from AF_XDP alike.
    counters: CounterBlock,
    memberships: Vec<Membership>,
    silence: SilenceTimer,
}

struct Membership {
    socket: Arc<UdpSocket>,
    interface: Option<Interface>,
    /// The index of the interface that it was joined on, as far as that is known.
    joined_on: Option<u32>,
    standby: Option<Standby>,
}

/// Runs out each time that a count of packets has stood still for [`SILENCE`].
#[derive(Debug, Default)]
struct SilenceTimer {
    packets: u64,
    since: Duration,
    expiries: u32,
}

pub(super) fn start(mut groups: Vec<Group>, background: &Background) -> anyhow::Result<()> {
    if groups.is_empty() {
        return Ok(());
    }
    let (stop_signal, started) = (background.clone(), Instant::now());
    background.spawn("starbase-rejoin", move || {
        while stop_signal.sleep(POLL_INTERVAL) {
            groups.iter_mut().for_each(|group| group.poll(started.elapsed()));
        }
    })
}

impl Group {
    /// `listeners` have just joined.
    pub fn new(name: String, route: Route, counters: CounterBlock, listeners: Vec<Listener>) -> Self {
        let membership = |Listener { udp, interface, standby, .. }| {
            let joined_on = index_of(&udp, interface.as_ref(), route.address);
            Membership { socket: udp, interface, joined_on, standby }
        };
        let memberships = listeners.into_iter().map(membership).collect();
        Self { name, route, counters, memberships, silence: SilenceTimer::default() }
    }

    fn poll(&mut self, now: Duration) {
        let (name, address) = (&self.name, self.route.address);
        for Membership { socket, standby, .. } in &mut self.memberships {
            standby.iter_mut().for_each(|standby| standby.poll(socket, *address.ip(), name));
        }
        let counts = SideCounters::from_values(self.counters.load());
        let is_snapshot = matches!(self.route.source, Source::Snapshot(_));
        let packets = if is_snapshot { counts.snapshot_packets } else { counts.packets };
        if packets != self.silence.packets && self.silence.expiries > 0 {
            log::info!("{name} is arriving again");
        }
        let Some(expiries) = self.silence.poll(packets, now) else { return };
        // A side can be down for days.
        let level =
            if expiries == 10u32.pow(expiries.ilog10()) { log::Level::Warn } else { log::Level::Debug };
        log::log!(level, "{name} has been silent for {:?}; joining {address} again", SILENCE * expiries);
        let mut standbys = self.memberships.iter().filter_map(|membership| membership.standby.as_ref());
        let is_route_covered = standbys.any(|standby| standby.is_routed(*address.ip()));
        for membership in &mut self.memberships {
            if let Err(error) = membership.renew(address, is_route_covered)
                && membership.standby.as_ref().is_none_or(Standby::is_chosen)
            {
                log::log!(level, "{}", cannot_listen(name, address, &error, membership.interface.as_ref()));
            }
        }
    }
}

impl Membership {
    /// If another socket covers the route, this one does not follow it, or every datagram would come twice.
    fn renew(&mut self, address: SocketAddrV4, is_route_covered: bool) -> io::Result<()> {
        let (group, old) = (*address.ip(), self.joined_on.map(JoinOn::Index));
        let has_left = old.filter(|&old| udp::leave(&self.socket, group, old).is_ok());
        if is_route_covered && self.interface.is_none() {
            return has_left.map_or(Ok(()), |old| udp::join(&self.socket, group, old));
        }
        match udp::join(&self.socket, group, join_on(self.interface.as_ref())) {
            // With policy routing, the membership may be elsewhere than the main table says.
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => Ok(()),
            Err(error) => {
                // The old interface is better than none, if it is still there.
                let _ = has_left.map(|old| udp::join(&self.socket, group, old));
                Err(error)
            }
            Ok(()) => {
                self.joined_on = index_of(&self.socket, self.interface.as_ref(), address);
                Ok(())
            }
        }
    }
}

impl SilenceTimer {
    /// If it has run out, returns how many times in a row that makes.
    fn poll(&mut self, packets: u64, now: Duration) -> Option<u32> {
        if packets != self.packets {
            *self = Self { packets, since: now, expiries: 0 };
        }
        (now >= self.since + SILENCE).then(|| {
            (self.since, self.expiries) = (now, self.expiries + 1);
            self.expiries
        })
    }
}

fn index_of(socket: &UdpSocket, interface: Option<&Interface>, address: SocketAddrV4) -> Option<u32> {
    rustix::net::netdevice::name_to_index(socket, &nic::of_feed(&HostFs::system(), interface, address)?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn heartbeats_keep_the_timer_from_running_out_and_silence_runs_it_out_again_and_again() {
        let mut timer = SilenceTimer::default();
        let packets_by = |second: u64| second.min(20) / 5 + u64::from(second >= 35);
        let expiries =
            (0..45).filter_map(|at| Some((at, timer.poll(packets_by(at), Duration::from_secs(at))?)));
        assert_eq!(Vec::from_iter(expiries), [(26, 1), (32, 2), (41, 1)]);
    }
}
