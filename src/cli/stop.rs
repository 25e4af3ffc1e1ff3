//! Lets a long-running command finish what it is doing on SIGINT or SIGTERM.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

use crate::client::{AttachError, Client, Options};

/// How long a reader command waits for an engine that is still starting.
pub const STARTUP_TIMEOUT: Duration = Duration::from_secs(5);

/// A flag that either signal sets. A second signal ends the process at once.
pub fn on_signal() -> std::io::Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_default(signal, stop.clone())?;
        signal_hook::flag::register(signal, stop.clone())?;
    }
    Ok(stop)
}

/// Attaches within `timeout`, or gives `None` once `stop` is set.
pub fn attach(
    options: Options,
    socket: &Path,
    timeout: Duration,
    stop: &AtomicBool,
) -> Result<Option<Client>, AttachError> {
    let (options, started) = (options.wait(Duration::from_millis(50)), Instant::now());
    while !stop.load(Ordering::Relaxed) {
        match options.attach(socket) {
            Err(AttachError::NoEngine { .. } | AttachError::NoAnswer { .. })
                if started.elapsed() < timeout => {}
            outcome => return outcome.map(Some),
        }
    }
    Ok(None)
}
