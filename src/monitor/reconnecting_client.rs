//! Stays attached to whichever engine serves a socket.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::client::{AttachError, Client, Options};

/// A passive reader that outlives its engine.
pub struct ReconnectingClient {
    socket: PathBuf,
    client: Option<Client>,
}

impl ReconnectingClient {
    /// Attaches on first use.
    pub fn new(socket: &Path) -> Self {
        Self { socket: socket.to_owned(), client: None }
    }

    /// Attaches now, waiting for an engine that is still starting.
    pub fn attach(socket: &Path) -> Result<Self, AttachError> {
        Ok(Self { client: Some(Options::new().passive(true).attach(socket)?), ..Self::new(socket) })
    }

    /// The engine that serves the socket now, stalled or not.
    pub fn client(&mut self) -> Result<&mut Client, AttachError> {
        let client = match self.client.take().filter(|client| client.ended().is_none()) {
            Some(client) => client,
            None => Options::new().passive(true).wait(Duration::ZERO).attach(&self.socket)?,
        };
        Ok(self.client.insert(client))
    }
}
