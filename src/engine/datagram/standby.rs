//! Without `starbase.interface`, the routing table decides where the feed is received, and the route may move.
//!
//! A join takes time, so each group is joined beforehand on the other interfaces. Their sockets are not read until the
//! route leads there, so that nothing comes from a network that was not chosen. Their buffers cover the wait.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::host::{HostFs, nic};
use crate::venue::starbase::{MAX_INTERFACES, StarbaseConfig};

/// In one poll, so that a flood cannot hold the thread.
const MAX_DISCARDED: usize = 65_536;

/// Decides when one such socket is read.
pub(super) struct Standby {
    pub interface: String,
    is_chosen: Arc<AtomicBool>,
    had_datagrams: bool,
    has_warned: bool,
}

/// The interfaces to which the route of `address` could move.
pub(super) fn candidates(config: &StarbaseConfig, address: SocketAddrV4) -> Vec<Standby> {
    if !config.interfaces.is_empty() || !address.ip().is_multicast() {
        return Vec::new();
    }
    let host_fs = HostFs::system();
    let routed = nic::routed_to(&host_fs, *address.ip());
    let others = nic::with_routes(&host_fs).into_iter().filter(|name| Some(name) != routed.as_ref());
    let standby =
        |interface| Standby { interface, is_chosen: Arc::default(), had_datagrams: false, has_warned: false };
    others.take(MAX_INTERFACES - 1).map(standby).collect()
}

impl Standby {
    /// Set, for good, when the socket is to be read.
    pub fn choice(&self) -> Arc<AtomicBool> {
        self.is_chosen.clone()
    }

    pub fn is_chosen(&self) -> bool {
        self.is_chosen.load(Ordering::Relaxed)
    }

    pub fn is_routed(&self, group: Ipv4Addr) -> bool {
        nic::routed_to(&HostFs::system(), group).is_some_and(|name| name == self.interface)
    }

    /// Hands the socket over if the route has moved to it, and otherwise keeps old datagrams from piling up.
    pub fn poll(&mut self, socket: &UdpSocket, group: Ipv4Addr, stream: &str) {
        if self.is_chosen() || socket.peek(&mut []).is_err() {
            return;
        }
        let interface = &self.interface;
        if self.is_routed(group) {
            log::info!("{stream} has moved to {interface}, with its route");
            self.is_chosen.store(true, Ordering::Relaxed);
        } else if std::mem::replace(&mut self.had_datagrams, true) {
            // They have had one poll's time for the route to follow them.
            (0..MAX_DISCARDED).take_while(|_| socket.recv(&mut []).is_ok()).for_each(drop);
            self.had_datagrams = false;
            if !std::mem::replace(&mut self.has_warned, true) {
                log::warn!(
                    "{stream} also arrives on {interface}, where its route does not lead, and is ignored there; \
                     name the interfaces to use in starbase.interface"
                );
            }
        }
    }
}
