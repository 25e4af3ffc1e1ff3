//! Carries a ring to other hosts over Aeron.
//!
//! ```text
//! ring ► Sender ► Publisher ► network ► Subscriber ► Receiver ► ring
//! ```
//!
//! Nothing flows back but Aeron's own control messages. Beside the stream the sender restates one instrument
//! after another, for ever, so a receiver that came late or lost something has only to listen.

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
pub use media::Media;
pub use receiver::Receiver;
pub use run::{LinkOptions, receive, send};
pub use sender::Sender;
