//! What the reader commands have in common.

use std::path::PathBuf;
use std::time::Duration;

use crate::client::{Start, default_socket_path};

/// How long a reader command leaves the CPU to others when the ring is empty.
pub const IDLE_SLEEP: Duration = Duration::from_micros(500);

#[derive(clap::Args)]
pub struct SocketArgs {
    /// The engine's control socket [default: the engine's default path]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl SocketArgs {
    pub fn path(&self) -> PathBuf {
        self.socket.clone().unwrap_or_else(default_socket_path)
    }
}

/// The values of `--from`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum StartArg {
    /// The oldest record that the ring still holds
    Oldest,
    /// The next record to be published
    Latest,
}

impl From<StartArg> for Start {
    fn from(start: StartArg) -> Self {
        match start {
            StartArg::Oldest => Self::Oldest,
            StartArg::Latest => Self::Latest,
        }
    }
}
