//! The interfaces that market data arrives on, as the feeds come to know them. Never for the hot thread.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::host::nic::{Device, NicClock};
use crate::host::{Grant, HostFs};
use crate::net::{NicClockOffset, socket};

/// Shared by the threads that open sockets and the one that watches the host.
#[derive(Clone, Debug, Default)]
pub(super) struct Nics(Arc<Mutex<Known>>);

#[derive(Debug, Default)]
struct Known {
    names: BTreeSet<String>,
    /// `None` for an interface that was asked for timestamps, and could give none.
    clocks: BTreeMap<String, Option<TimestampingNic>>,
}

/// The clock of an interface that stamps packets.
#[derive(Debug)]
struct TimestampingNic {
    clock: NicClock,
    offset: Arc<NicClockOffset>,
}

impl Nics {
    pub fn add(&self, interface: &str) {
        self.lock().names.insert(interface.into());
    }

    pub fn names(&self) -> BTreeSet<String> {
        self.lock().names.clone()
    }

    /// Turns hardware timestamps on for a socket and its interface, and gives their clock. A denial is logged.
    pub fn enable_timestamps(
        &self,
        interface: Option<&str>,
        socket: &impl AsFd,
    ) -> Option<Arc<NicClockOffset>> {
        let remedy = "the socket's records carry the kernel's time";
        let Some(interface) = interface else {
            Grant::denied("hardware timestamping", "a socket's interface is not known", remedy).log();
            return None;
        };
        let clocks = &mut self.lock().clocks;
        let stamping =
            clocks.entry(interface.into()).or_insert_with(|| TimestampingNic::start(interface)).as_ref()?;
        if let Err(cause) = socket::ask_for_nic_timestamps(socket) {
            Grant::denied("SO_TIMESTAMPING", cause, remedy).log();
        }
        Some(stamping.offset.clone())
    }

    /// Measures each NIC's clock against the system's. Due every few milliseconds.
    pub fn compare_clocks(&self) {
        self.lock().clocks.values().flatten().for_each(TimestampingNic::compare_clocks);
    }

    fn lock(&self) -> MutexGuard<'_, Known> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TimestampingNic {
    fn start(interface: &str) -> Option<Self> {
        let clock =
            NicClock::open(&Device::under(&HostFs::system(), interface)).inspect_err(Grant::log).ok()?;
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
