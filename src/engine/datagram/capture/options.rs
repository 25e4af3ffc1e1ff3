//! What the command line says about a capture.

use std::path::PathBuf;

/// How to play a capture of Starbase traffic.
#[derive(Clone, Debug, Default)]
pub struct CaptureOptions {
    /// A pcap or pcapng file.
    pub path: PathBuf,
    /// The readers to wait for. `None` waits a few seconds for one.
    pub wait_for: Option<u64>,
    /// Whether to go on serving the final books until the engine is stopped.
    pub hold: bool,
}
