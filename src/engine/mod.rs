//! The engine: one hot thread that turns venue bytes into records, and the threads that keep it free to.
//!
//! ```text
//! hot            spin: sockets ► feeds ► publisher ► ring
//! control        attaches readers, and passes on their requests for books
//! housekeeping   starts and ends the others; latency reports; grows the table; watches the host; the watchdog
//! each venue's   DNS, handshakes, REST, logs
//! ```
//!
//! They meet only in bounded queues and in flags.

mod background;
mod check;
mod clock;
mod config;
mod datagram;
mod feed;
mod housekeeping;
mod latency;
mod nics;
mod poller;
mod publisher;
mod read_schedule;
mod sockets;
mod spin;
mod startup;
mod table_monitor;
mod venues;
mod watch;
mod websocket;

use std::thread::JoinHandle;

use anyhow::anyhow;

pub use background::Background;
pub use check::check;
pub use config::{Config, RunOptions};
pub use datagram::CaptureOptions;
pub use feed::{Feed, Setup};
pub use latency::LatencyReport;
pub use publisher::Publisher;
pub use read_schedule::{ReadSchedule, Urgency};
pub use sockets::Sockets;
#[cfg(feature = "internals")]
pub use {latency::Stage, spin::HOT_THREAD_NAME, venues::VenueConfigs};

use crate::host::Placement;

/// A running engine. Dropping it stops it.
#[derive(Debug)]
pub struct Engine {
    background: Background,
    placement: Placement,
    /// The configuration without what a reload may change.
    fixed: Box<Config>,
    housekeeping: Option<JoinHandle<anyhow::Result<LatencyReport>>>,
}

impl Engine {
    /// Starts an engine, and returns once readers can attach.
    pub fn start(config: Config, options: RunOptions) -> anyhow::Result<Self> {
        let engine = Self::spawn(config, options)?;
        while !engine.is_ready() {
            if engine.is_finished() {
                return Err(engine.stop().err().unwrap_or_else(|| anyhow!("the engine ended as it started")));
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        Ok(engine)
    }

    /// Starts an engine and returns at once. A failure to start comes out of [`stop`](Self::stop).
    pub fn spawn(config: Config, options: RunOptions) -> anyhow::Result<Self> {
        crate::host::bound_allocator_growth();
        let placement = Placement::choose(config.engine.cpu, config.engine.housekeeping_cpu)?;
        let (background, mut fixed) = (Background::default(), Box::new(config.clone()));
        fixed.venues.take_selections();
        let housekeeping = std::thread::Builder::new().name("spinfeed-house".into()).spawn({
            let (placement, background) = (placement.clone(), background.clone());
            move || {
                let outcome = startup::start(&config, &options, placement, &background)
                    .and_then(|running| running.supervise(&background));
                // Also after a failed start, which may have left a venue's threads waiting.
                background.finish();
                outcome
            }
        })?;
        Ok(Self { background, placement, fixed, housekeeping: Some(housekeeping) })
    }

    /// Whether it got as far as letting readers attach.
    pub fn is_ready(&self) -> bool {
        self.background.is_ready()
    }

    /// Whether it has ended by itself.
    pub fn is_finished(&self) -> bool {
        self.housekeeping.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// The CPUs that it uses.
    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Moves to the symbols of a new configuration, and has the definitions read again. Each feed then logs the
    /// outcome. If anything else has changed, nothing does.
    pub fn reload(&self, mut config: Config) -> anyhow::Result<()> {
        let fits = config.venues.check(&config.engine, &config.connection);
        let selections = config.venues.take_selections();
        anyhow::ensure!(
            config == *self.fixed,
            "only `symbols` and `unknown_symbols` can change without a restart"
        );
        fits?;
        if selections.is_empty() {
            log::info!("reloaded; no feed has symbols that can change");
        }
        selections
            .into_iter()
            .for_each(|(section, selection)| self.background.post_selection(section, selection));
        Ok(())
    }

    /// Has the latency table printed on stderr, and the interval appended to `engine.latency_log`.
    pub fn dump_latency(&self) {
        self.background.request_dump();
    }

    /// The longest turn that found work since the last call, but for the last millisecond.
    #[cfg(feature = "internals")]
    pub fn take_longest_turn_ns(&self) -> u64 {
        self.background.take_longest_turn_ns()
    }

    /// Shuts down cleanly, and returns the latencies of the whole run or the failure that ended it.
    pub fn stop(mut self) -> anyhow::Result<LatencyReport> {
        self.background.finish();
        let outcome = self.housekeeping.take().and_then(|thread| thread.join().ok());
        outcome.unwrap_or_else(|| Err(anyhow!("the housekeeping thread panicked")))
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.background.finish();
        // A start that is stuck in a system call would never notice.
        if let Some(thread) = self.housekeeping.take().filter(|_| self.background.is_ready()) {
            let _nobody_asked = thread.join();
        }
    }
}
