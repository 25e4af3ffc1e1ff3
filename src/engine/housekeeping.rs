//! Supervises a running engine, and takes it down.

use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::anyhow;

use super::latency::Collector;
use super::spin::HotLoop;
use super::table_monitor::TableMonitor;
use super::watch::HostMonitor;
use super::{Background, LatencyReport};
use crate::control::Server;
use crate::host::systemd::{self, Watchdog};

const TURN: Duration = Duration::from_millis(10);

/// An engine's threads.
pub(super) struct Running {
    pub hot: JoinHandle<HotLoop>,
    pub control: JoinHandle<Server>,
    pub latency: Collector,
    pub host: HostMonitor,
    pub table: TableMonitor,
}

impl Running {
    /// Returns when the engine has ended.
    pub fn supervise(mut self, background: &Background) -> anyhow::Result<LatencyReport> {
        background.set_ready();
        if let Some(grant) = systemd::notify_ready() {
            grant.log();
        }
        let mut watchdog = Watchdog::from_environment();
        while background.sleep(TURN) && !self.hot.is_finished() {
            let now = Instant::now();
            self.table.turn(now);
            self.host.turn(now);
            background.set_busy_polling_failed(self.host.has_busy_polling_failed());
            self.latency.turn(now, background.take_dump_request());
            if let Some(watchdog) = &mut watchdog {
                watchdog.feed(now, self.latency.swaps());
            }
        }
        self.shut_down(background)
    }

    fn shut_down(self, background: &Background) -> anyhow::Result<LatencyReport> {
        background.finish();
        systemd::notify_stopping();
        let server = self.control.join().map_err(|_| anyhow!("the control thread panicked"))?;
        let mut publisher = self.hot.join().map_err(|_| anyhow!("the hot thread panicked"))?.into_publisher();
        if let Some(failure) = background.take_failure() {
            return Err(failure);
        }
        let report = self.latency.finish(&mut publisher.tallies);
        publisher.writer.close();
        drop(server);
        log::info!("stopped");
        Ok(report)
    }
}
