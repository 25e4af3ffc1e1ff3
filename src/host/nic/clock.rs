//! The clock by which a NIC stamps packets.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use rustix::time::{DynamicClockId, clock_gettime_dynamic};

use super::{Device, ioctl};
use crate::host::Grant;
use crate::shm::realtime_ns;

/// Each is a round trip over the bus, and the quickest is the most accurate.
const READINGS: usize = 3;
/// Readings that took longer were interrupted, and do not describe one instant.
const MAX_READING_NS: i64 = 20_000;

/// A device's PTP hardware clock.
#[derive(Debug)]
pub struct NicClock(File);

impl NicClock {
    /// Turns the device's receive timestamps on. They stay on, since other programs may have come to rely on them.
    pub fn open(device: &Device) -> Result<Self, Grant> {
        let name = &device.name;
        let denied = |cause: &dyn std::fmt::Display, remedy: &str| {
            Grant::denied(format!("hardware timestamping on {name}"), cause, remedy)
        };
        let see_ethtool = format!("see `ethtool -T {name}`. Records carry the kernel's time");
        let support = ioctl::timestamp_support(name).map_err(|cause| denied(&cause, &see_ethtool))?;
        let index = support.clock_index.filter(|_| support.stamps_every_packet);
        let path = format!(
            "/dev/ptp{}",
            index.ok_or_else(|| denied(&"it cannot stamp every packet", &see_ethtool))?
        );
        let clock = File::open(&path).map(Self).and_then(|clock| clock.read_ns().map(|_| clock));
        let clock = clock.map_err(|cause| denied(&cause, &format!("let the engine's user read {path}")))?;
        ioctl::stamp_every_packet(name).map_err(|cause| {
            denied(&cause, &format!("grant CAP_NET_ADMIN, or run `hwstamp_ctl -i {name} -r 1` as root"))
        })?;
        Ok(clock)
    }

    /// The system's clock and this one at one instant, in nanoseconds.
    pub fn compare(&self) -> Option<(i64, i64)> {
        let readings = (0..READINGS).filter_map(|_| {
            let before_ns = realtime_ns();
            let nic_ns = self.read_ns().ok()?;
            let span_ns = realtime_ns() - before_ns;
            (0..MAX_READING_NS).contains(&span_ns).then_some((span_ns, before_ns + span_ns / 2, nic_ns))
        });
        readings.min().map(|(_, system_ns, nic_ns)| (system_ns, nic_ns))
    }

    fn read_ns(&self) -> io::Result<i64> {
        let now = clock_gettime_dynamic(DynamicClockId::Dynamic(self.0.as_fd()))?;
        Ok(now.tv_sec.saturating_mul(1_000_000_000).saturating_add(now.tv_nsec))
    }
}
