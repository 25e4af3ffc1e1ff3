//! Watches whether the host gives the engine what it was promised, and tells the log and the counters.

mod busy_poll;

use std::time::{Duration, Instant};

use busy_poll::{BusyPollMonitor, Sample, Verdict};

use super::nics::Nics;
use super::publisher::ReceiveCounters;
use crate::config::{EngineConfig, Idle};
use crate::host::nic::{self, Deferral};
use crate::host::{CpuClaim, HostFs};
use crate::market::counters::{CounterSet, counter_set};
use crate::shm::{CounterBlock, CounterTable};

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

counter_set! {
    struct HostCounters("engine_") {
        /// 1 if engine.busy_poll_us asks for busy polling.
        busy_poll_wanted: gauge,
        /// 1 while the kernel's count shows that packets are being busy-polled.
        busy_poll_working: gauge,
        /// Packets that the kernel counted as busy-polled, by any program in this network namespace.
        busy_polled_packets: total,
        /// 1 while a feed's NIC defers its interrupts and the hot thread does not poll it all the time.
        unpolled_deferral: gauge,
        /// 1 while another engine is pinned to the hot CPU.
        cpu_shared: gauge,
    }
}

/// For the housekeeping thread.
pub(super) struct HostMonitor {
    host_fs: HostFs,
    nics: Nics,
    cpu: usize,
    claim: Option<CpuClaim>,
    idle: Idle,
    /// `None` if busy polling is not wanted.
    monitor: Option<BusyPollMonitor>,
    polled_packets_at_start: u64,
    check_at: Instant,
    /// What the log has been told.
    other_engine_pid: Option<u32>,
    unpolled: Option<Deferral>,
    missing_nic_timestamps: u64,
    receives: CounterBlock,
    shared_counters: CounterBlock,
}

impl HostMonitor {
    /// `receives` holds the hot thread's [`ReceiveCounters`].
    pub fn start(
        engine: &EngineConfig,
        cpu: usize,
        nics: Nics,
        receives: CounterBlock,
        table: &CounterTable,
    ) -> anyhow::Result<Self> {
        let host_fs = HostFs::system();
        let mut watch = Self {
            polled_packets_at_start: nic::busy_polled_packets(&host_fs).unwrap_or_default(),
            host_fs,
            nics,
            cpu,
            claim: CpuClaim::new(cpu)
                .inspect_err(|cause| log::debug!("cannot claim CPU {cpu}: {cause}"))
                .ok(),
            idle: engine.idle,
            monitor: (engine.busy_poll_us > 0).then(BusyPollMonitor::default),
            check_at: Instant::now(),
            other_engine_pid: None,
            unpolled: None,
            missing_nic_timestamps: 0,
            receives,
            shared_counters: table.add(HostCounters::SPECS, &[])?,
        };
        if let Some(monitor) = &watch.monitor {
            log::info!("{}", monitor.verdict);
        }
        watch.turn(watch.check_at);
        Ok(watch)
    }

    /// Due every few milliseconds.
    pub fn turn(&mut self, now: Instant) {
        self.nics.compare_clocks();
        if now < self.check_at {
            return;
        }
        self.check_at = now + CHECK_INTERVAL;
        let receives = ReceiveCounters::from_values(self.receives.load());
        let busy_polled_packets = self.check_busy_polling(&receives);
        self.check_deferral();
        self.check_cpu();
        self.check_nic_timestamps(receives.missing_nic_timestamps);
        let counters = HostCounters {
            busy_poll_wanted: self.monitor.is_some().into(),
            busy_poll_working: self.monitor.as_ref().is_some_and(|it| it.verdict == Verdict::Working).into(),
            busy_polled_packets,
            unpolled_deferral: self.unpolled.is_some().into(),
            cpu_shared: self.other_engine_pid.is_some().into(),
        };
        self.shared_counters.store(counters.values());
    }

    pub fn has_busy_polling_failed(&self) -> bool {
        self.monitor.as_ref().is_some_and(|monitor| monitor.verdict.has_failed())
    }

    /// Returns the packets polled since the start.
    fn check_busy_polling(&mut self, &ReceiveCounters { reads, polled_queues, .. }: &ReceiveCounters) -> u64 {
        let Some(monitor) = &mut self.monitor else { return 0 };
        let total = nic::busy_polled_packets(&self.host_fs).unwrap_or_default();
        let polled_packets = total.saturating_sub(self.polled_packets_at_start);
        if let Some(verdict) = monitor.observe(Sample { reads, polled_packets, polled_queues }) {
            log::log!(if verdict.has_failed() { log::Level::Warn } else { log::Level::Info }, "{verdict}");
        }
        polled_packets
    }

    fn check_deferral(&mut self) {
        let remedy = match &self.monitor {
            None => Some("set engine.busy_poll_us"),
            Some(_) if self.idle == Idle::Backoff => Some("set `engine.idle: spin`"),
            Some(monitor) => monitor.verdict.has_failed().then_some("mend the busy polling"),
        };
        let find = |_| self.nics.names().iter().find_map(|name| nic::deferral(&self.host_fs, name).ok()?);
        let unpolled = remedy.and_then(find);
        if let Some((deferral, remedy)) = unpolled.as_ref().zip(remedy).filter(|_| unpolled != self.unpolled)
        {
            log::warn!(
                "{deferral} and nobody polls it, so packets wait that long; {remedy}, or undo tuning/nic.sh --busy-poll"
            );
        }
        self.unpolled = unpolled;
    }

    fn check_cpu(&mut self) {
        let (cpu, other_engine_pid) = (self.cpu, self.claim.as_ref().and_then(CpuClaim::other_engine_pid));
        match (std::mem::replace(&mut self.other_engine_pid, other_engine_pid), other_engine_pid) {
            (None, Some(pid)) => log::warn!(
                "another engine (process {pid}) is pinned to CPU {cpu} too, so each stalls the other; give each its own engine.cpu"
            ),
            (Some(_), None) => log::info!("no other engine is pinned to CPU {cpu} now"),
            _ => {}
        }
    }

    fn check_nic_timestamps(&mut self, missing: u64) {
        if std::mem::replace(&mut self.missing_nic_timestamps, missing).checked_ilog10()
            != missing.checked_ilog10()
        {
            log::warn!(
                "{missing} reads had no usable hardware timestamp, and carry the kernel's time; ptp4l may have \
                 narrowed the NIC's filter, or a clock has stepped"
            );
        }
    }
}
