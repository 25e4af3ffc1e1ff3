//! Carries a ring to other hosts over Aeron.
//!
//! ```text
//! ring ► Sender ► Publisher ► network ► Subscriber ► Receiver ► ring
//! ```
//!
//! Nothing flows back but Aeron's own control messages. Beside the stream the sender cycles through the
//! instruments for ever, sending a snapshot of each, so a receiver that came late or lost something has only to
//! listen.

mod channel;
mod folder;
mod lag;
mod link;
mod media;
mod receiver;
mod recovery;
mod replica;
mod run;
mod sender;
mod snapshots;
pub mod wire;

pub use channel::Channel;
pub use link::{Publisher, Subscriber};
pub use media::MediaDriver;
pub use receiver::Receiver;
pub use run::{LinkOptions, SendOptions, receive, send};
pub use sender::Sender;
