//! The two ends of an Aeron stream.

use std::ffi::CString;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rusteron_media_driver::{
    AeronExclusivePublication, AeronFragmentClosureAssembler, AeronOfferError, AeronSubscription, Handlers,
};

use super::media::to_anyhow;
use super::{Channel, MediaDriver};
use crate::shm::monotonic_ns;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const FRAGMENTS_PER_POLL: usize = 32;
/// A receiver that has fallen behind what the sender can resend would wait for it in vain. After this long
/// without a message it subscribes afresh, and so joins the stream at its head.
const REJOIN_AFTER_NS: u64 = 2_000_000_000;
/// The driver needs a moment to close a socket before it can open it again.
const REOPEN_AFTER_NS: u64 = 100_000_000;

/// The sending end.
pub struct Publisher {
    publication: AeronExclusivePublication,
    max_message_bytes: usize,
    /// Call its `turn` while there is nothing to send.
    pub media: MediaDriver,
}

/// The receiving end.
pub struct Subscriber {
    /// `None` while it is rejoining.
    subscription: Option<(AeronSubscription, AeronFragmentClosureAssembler)>,
    uri: CString,
    stream_id: i32,
    /// When to give up a subscription that is connected but silent, or to make a new one.
    deadline_ns: Option<u64>,
    media: MediaDriver,
}

impl Publisher {
    /// Publishes on `channel`, and to `destinations` if the channel's control mode is manual.
    pub fn open(
        media: MediaDriver,
        channel: &Channel,
        stream_id: i32,
        destinations: &[Channel],
    ) -> anyhow::Result<Self> {
        ensure!(
            channel.is_manual() != destinations.is_empty(),
            "--destination and `control-mode=manual` in --channel go together; give both or neither"
        );
        let uri = channel.for_sending()?;
        let publication = media
            .call_blocking(|client| client.add_exclusive_publication(&uri, stream_id, ANSWER_TIMEOUT))
            .with_context(|| format!("cannot publish on {channel}"))?;
        for destination in destinations {
            let uri = destination.as_given()?;
            media
                .call_blocking(|_| publication.add_destination(&uri, ANSWER_TIMEOUT))
                .with_context(|| format!("cannot send to {destination}"))?;
        }
        let max_message_bytes = publication.get_constants().map_err(to_anyhow)?.max_message_length();
        Ok(Self { publication, max_message_bytes, media })
    }

    /// The size of the largest message.
    pub fn max_message_bytes(&self) -> usize {
        self.max_message_bytes
    }

    /// Whether any receiver has been heard from lately.
    pub fn is_connected(&self) -> bool {
        self.publication.is_connected()
    }

    /// Sends a message, or drops it if nobody is listening.
    ///
    /// While Aeron has no room for it, `keep_trying` is told after each turn whether the driver found work.
    #[inline]
    pub fn send(
        &mut self,
        message: &[u8],
        now_ns: u64,
        mut keep_trying: impl FnMut(bool) -> bool,
    ) -> anyhow::Result<()> {
        loop {
            match self.publication.offer(message) {
                Ok(_) | Err(AeronOfferError::NotConnected) => return self.media.turn(now_ns).map(drop),
                Err(AeronOfferError::BackPressured | AeronOfferError::AdminAction) => {}
                Err(error) => bail!("Aeron has closed the publication ({error}); start the bridge again"),
            }
            if !keep_trying(self.media.turn(monotonic_ns())?) {
                return Ok(());
            }
        }
    }
}

impl Subscriber {
    /// Subscribes to `channel`.
    pub fn open(media: MediaDriver, channel: &Channel, stream_id: i32) -> anyhow::Result<Self> {
        let uri = channel.for_receiving()?;
        let mut subscriber = Self { subscription: None, uri, stream_id, deadline_ns: None, media };
        subscriber.subscribe().with_context(|| format!("cannot subscribe to {channel}"))?;
        Ok(subscriber)
    }

    /// Passes a bounded number of whole messages to `take`, and says whether there was any work.
    #[inline]
    pub fn poll(
        &mut self,
        now_ns: u64,
        mut take: impl FnMut(&[u8]) -> anyhow::Result<()>,
    ) -> anyhow::Result<bool> {
        let is_busy = self.media.turn(now_ns)?;
        let (mut outcome, mut has_received) = (Ok(()), false);
        let mut fragments = 0;
        if let Some((subscription, assembler)) = &mut self.subscription {
            let mut on_message = |message: &[u8]| {
                has_received = true;
                if outcome.is_ok() {
                    outcome = take(message);
                }
            };
            fragments = assembler
                .poll(subscription, &mut on_message, |on, message, _| on(message), FRAGMENTS_PER_POLL)
                .map_err(to_anyhow)?;
        }
        if has_received || self.subscription.as_ref().is_some_and(|(it, _)| !it.is_connected()) {
            self.deadline_ns = None;
        } else if now_ns >= *self.deadline_ns.get_or_insert_with(|| monotonic_ns() + REJOIN_AFTER_NS) {
            self.rejoin(now_ns);
        }
        outcome.map(|()| is_busy || fragments > 0)
    }

    #[cold]
    fn rejoin(&mut self, now_ns: u64) {
        self.deadline_ns = None;
        if self.subscription.take().is_some() {
            log::info!("the stream has stopped; subscribing afresh");
            self.deadline_ns = Some(now_ns + REOPEN_AFTER_NS);
        } else if let Err(error) = self.subscribe() {
            log::warn!("cannot subscribe again, and will retry: {error:#}");
        }
    }

    fn subscribe(&mut self) -> anyhow::Result<()> {
        let (uri, stream_id) = (&self.uri, self.stream_id);
        let subscription = self.media.call_blocking(|client| {
            client.add_subscription(uri, stream_id, Handlers::NONE, Handlers::NONE, ANSWER_TIMEOUT)
        })?;
        self.subscription = Some((subscription, AeronFragmentClosureAssembler::new().map_err(to_anyhow)?));
        Ok(())
    }
}
