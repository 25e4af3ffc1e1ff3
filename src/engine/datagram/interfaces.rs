//! Where a feed's address is listened to, and what to say when it cannot be.

use std::io;
use std::net::{SocketAddrV4, UdpSocket};
use std::sync::Arc;

use anyhow::anyhow;

use super::standby::{self, Standby};
use crate::config::Interface;
use crate::host::{HostFs, nic};
use crate::net::SocketOptions;
use crate::net::socket::Granted;
use crate::net::udp::{self, JoinOn};
use crate::venue::starbase::{Route, StarbaseConfig};

/// A socket for one stream on one interface.
pub(super) struct Listener {
    /// Shared by the threads that count its drops and renew its membership.
    pub udp: Arc<UdpSocket>,
    pub granted: Granted,
    /// `None` if the routing table chose it.
    pub interface: Option<Interface>,
    pub standby: Option<Standby>,
}

/// Opens a stream's sockets. A standby that cannot be had is left out, since nobody asked for it.
pub(super) fn listen(
    config: &StarbaseConfig,
    Route { address, channel, .. }: Route,
    options: &SocketOptions,
) -> anyhow::Result<Vec<Listener>> {
    let open = |interface: Option<Interface>, standby| -> anyhow::Result<Listener> {
        let (udp, granted) = udp::listen(address, join_on(interface.as_ref()), options).map_err(|error| {
            cannot_listen(&config.channels[channel].name, address, &error, interface.as_ref())
        })?;
        Ok(Listener { udp: Arc::new(udp), granted, interface, standby })
    };
    let wanted = for_address(config, address).into_iter().map(|interface| open(interface.cloned(), None));
    let standbys = standby::candidates(config, address).into_iter();
    let standbys = standbys.map(|it| open(Some(Interface::Name(it.interface.clone())), Some(it)));
    wanted.chain(standbys.filter(Result::is_ok)).collect()
}

/// One entry for each socket that `address` needs. `None` leaves the choice to the routing table.
///
/// A group gets a socket on each interface, because a socket keeps to the first NIC queue and clock that it meets.
pub(super) fn for_address(config: &StarbaseConfig, address: SocketAddrV4) -> Vec<Option<&Interface>> {
    match &config.interfaces[..] {
        several @ [_, _, ..] if address.ip().is_multicast() => several.iter().map(Some).collect(),
        interfaces => vec![interfaces.first()],
    }
}

/// Fails as listening would, but joins nothing.
pub(super) fn check(
    address: SocketAddrV4,
    interface: Option<&Interface>,
    may_be_in_use: bool,
) -> io::Result<()> {
    let can_read_routes = std::path::Path::new("/proc/net/route").exists();
    let needs_route = interface.is_none() && address.ip().is_multicast() && can_read_routes;
    if needs_route && nic::routed_to(&HostFs::system(), *address.ip()).is_none() {
        return Err(io::Error::from_raw_os_error(libc::ENODEV));
    }
    udp::check(address, join_on(interface), may_be_in_use)
}

pub(super) fn join_on(interface: Option<&Interface>) -> JoinOn<'_> {
    match interface {
        None => JoinOn::Route,
        Some(Interface::Name(name)) => JoinOn::Name(name),
        Some(&Interface::Address(address)) => JoinOn::Address(address),
    }
}

pub(super) fn cannot_listen(
    channel: &str,
    address: SocketAddrV4,
    error: &io::Error,
    interface: Option<&Interface>,
) -> anyhow::Error {
    anyhow!("{channel}: cannot listen to {address}: {error}{}", error_hint(error, interface))
}

fn error_hint(error: &io::Error, interface: Option<&Interface>) -> String {
    match (error.raw_os_error(), interface) {
        (Some(libc::ENODEV), Some(interface)) => {
            format!("; starbase.interface names {interface}, which `ip address` does not list")
        }
        (Some(libc::ENODEV), None) => {
            "; no route leads to the group, so name the NIC in starbase.interface".into()
        }
        (Some(libc::EADDRNOTAVAIL), _) => {
            "; an address that is not a multicast group must be one of this host's".into()
        }
        (Some(libc::EADDRINUSE), _) => "; another program, perhaps another engine, has that address".into(),
        (Some(libc::ENOBUFS), _) => "; raise net.ipv4.igmp_max_memberships or net.core.optmem_max".into(),
        _ => String::new(),
    }
}
