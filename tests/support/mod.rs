//! What the integration tests share. Each includes it with `#[path = "../support/mod.rs"] mod support;`.

#![allow(dead_code, unused_imports, reason = "each test binary uses a part")]

pub mod allocations;
pub mod network;
pub mod preload;
mod process;

use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use process::{Finished, Process, spinfeed};

/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` finds something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A path in the outside evidence that lies beside the repository.
#[track_caller]
pub fn shared(path: &str) -> PathBuf {
    let path = repository("../shared").join(path);
    assert!(path.exists(), "{} is missing", path.display());
    path
}

/// The sum of an engine's counters of this name, over all their labels.
#[track_caller]
pub fn counter(client: &spinfeed::client::Client, name: &str) -> u64 {
    let values =
        client.counters().into_iter().filter(|counter| counter.name == name).map(|counter| counter.value);
    values.reduce(|sum, value| sum + value).unwrap_or_else(|| panic!("there is no counter {name}"))
}
