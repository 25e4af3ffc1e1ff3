//! Where a feed's address is listened to, and what to say when it cannot be.

use std::io;
use std::net::SocketAddrV4;

use anyhow::anyhow;

use crate::config::Interface;
use crate::host::{HostFs, nic};
use crate::net::udp::{self, JoinOn};
use crate::venue::starbase::StarbaseConfig;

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
