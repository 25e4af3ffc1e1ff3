//! Attaching to an engine, and what can go wrong.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Client, Options};
use crate::control::{AttachFailure, Connection};
use crate::shm::View;

const RETRY_INTERVAL: Duration = Duration::from_millis(10);
/// How long an engine that accepted the connection gets to answer, at least.
const MIN_ANSWER_TIMEOUT: Duration = Duration::from_secs(2);

/// Why a reader could not attach.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say what the fields are")]
pub enum AttachError {
    /// Nothing listens on the socket.
    #[error("no engine is serving {}; start `spinfeed run`, or give the socket that it logged", path.display())]
    NoEngine { path: PathBuf },
    /// The socket's mode, or its folder's, keeps this user out.
    #[error(
        "not allowed to attach to {}; join the socket's group, or see engine.socket_mode and engine.socket_group",
        path.display()
    )]
    Denied { path: PathBuf },
    /// The engine is at its limit of readers.
    #[error("the engine at {} has its {limit} readers; stop one, or raise engine.max_readers", path.display())]
    TooManyReaders { path: PathBuf, limit: u64 },
    /// Something listens, but did not answer in time.
    #[error("the engine at {} did not answer in {waited:.0?}; is it stopped?", path.display())]
    NoAnswer { path: PathBuf, waited: Duration },
    /// Anything else, including a peer or a segment that this release cannot read.
    #[error("cannot attach to {}: {cause}", path.display())]
    Other { path: PathBuf, cause: io::Error },
}

impl Client {
    /// Attaches with the default [`Options`].
    pub fn attach(socket: impl AsRef<Path>) -> Result<Self, AttachError> {
        Options::new().attach(socket)
    }
}

impl Options {
    /// Attaches to the engine at `socket`. Call it again after an engine has ended, to read the next one.
    pub fn attach(&self, socket: impl AsRef<Path>) -> Result<Client, AttachError> {
        let started = Instant::now();
        loop {
            match self.attach_once(socket.as_ref()) {
                Err(AttachError::NoEngine { .. } | AttachError::NoAnswer { .. })
                    if started.elapsed() < self.wait =>
                {
                    std::thread::sleep(RETRY_INTERVAL);
                }
                outcome => return outcome,
            }
        }
    }

    fn attach_once(&self, socket: &Path) -> Result<Client, AttachError> {
        let path = || socket.to_owned();
        let waited = self.wait.clamp(MIN_ANSWER_TIMEOUT, Duration::from_secs(60));
        let (connection, segment) = Connection::attach(socket, waited).map_err(|failure| match failure {
            AttachFailure::Full(limit) => AttachError::TooManyReaders { path: path(), limit },
            AttachFailure::NotSpinfeed => AttachError::Other {
                path: path(),
                cause: io::Error::other("it is not a spinfeed control socket"),
            },
            AttachFailure::WrongOwner => AttachError::Other {
                path: path(),
                cause: io::Error::other(
                    "another user serves it than the folder names; remove the folder, or choose another path",
                ),
            },
            AttachFailure::Io(cause) => match cause.kind() {
                ErrorKind::NotFound
                | ErrorKind::ConnectionRefused
                | ErrorKind::ConnectionReset
                | ErrorKind::BrokenPipe => AttachError::NoEngine { path: path() },
                ErrorKind::PermissionDenied => AttachError::Denied { path: path() },
                ErrorKind::WouldBlock => AttachError::NoAnswer { path: path(), waited },
                _ => AttachError::Other { path: path(), cause },
            },
        })?;
        let view = View::open(std::os::fd::AsFd::as_fd(&segment))
            .map_err(|cause| AttachError::Other { path: path(), cause })?;
        // An engine that is shutting down counts as absent, so that the caller waits for the next.
        if view.is_closed() {
            return Err(AttachError::NoEngine { path: path() });
        }
        Ok(Client::new(view, connection, self))
    }
}
