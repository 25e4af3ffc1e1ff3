//! The states of a session.

/// Where a session stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// There is no connection, or the transport should close it.
    Disconnected,
    /// The logon has not been answered yet.
    LoggingOn,
    /// Logged on, and catching up on missed events. Only cancels may be sent.
    Recovering,
    /// Any request may be sent.
    Ready,
    /// The logout has not been answered yet.
    LoggingOut,
}
