//! The interfaces that market data arrives on, as the feeds come to know them. Never for the hot thread.

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::host::Grant;
use crate::host::nic::{Device, NicClock};
use crate::net::{NicClockOffset, socket};

/// Shared by the threads that open sockets and the one that watches the host.
#[derive(Clone, Debug)]
pub(super) struct Nics {
    wants_timestamps: bool,
    by_name: Arc<Mutex<BTreeMap<String, Option<Stamping>>>>,
}

/// The clock of an interface that stamps packets.
#[derive(Debug)]
struct Stamping {
    clock: NicClock,
    offset: Arc<NicClockOffset>,
}

impl Nics {
    pub fn new(wants_timestamps: bool) -> Self {
        Self { wants_timestamps, by_name: Arc::default() }
    }

    /// Notes that `socket` receives on `interface`. Gives the NIC's clock if it now takes hardware timestamps.
    pub fn add(&self, interface: Option<&str>, socket: &impl AsFd) -> Option<Arc<NicClockOffset>> {
        let Some(interface) = interface else {
            if self.wants_timestamps {
                let (cause, remedy) =
                    ("a socket's interface is not known", "its records carry the kernel's time");
                Grant::denied("hardware timestamping", cause, remedy).log();
            }
            return None;
        };
        let mut by_name = self.lock();
        let start = || self.wants_timestamps.then(|| Stamping::start(interface))?;
        let offset = by_name.entry(interface.into()).or_insert_with(start).as_ref()?.offset.clone();
        if let Err(cause) = socket::ask_for_nic_timestamps(socket) {
            Grant::denied("SO_TIMESTAMPING", cause, "the socket's records carry the kernel's time").log();
        }
        Some(offset)
    }

    pub fn names(&self) -> Vec<String> {
        self.lock().keys().cloned().collect()
    }

    /// Measures each NIC's clock against the system's. Due every few milliseconds.
    pub fn compare_clocks(&self) {
        self.lock().values().flatten().for_each(Stamping::compare_clocks);
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Option<Stamping>>> {
        self.by_name.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Stamping {
    fn start(interface: &str) -> Option<Self> {
        let clock = NicClock::open(&Device::under(interface)).inspect_err(Grant::log).ok()?;
        log::info!(
            "hardware timestamps on {interface}: records carry the NIC's time, moved onto the system's clock"
        );
        let stamping = Self { clock, offset: Arc::default() };
        stamping.compare_clocks();
        Some(stamping)
    }

    fn compare_clocks(&self) {
        if let Some((system_ns, nic_clock_ns)) = self.clock.compare() {
            self.offset.set(system_ns, nic_clock_ns);
        }
    }
}
