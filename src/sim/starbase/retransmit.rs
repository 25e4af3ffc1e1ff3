//! The retransmit gateway: one request, one datagram back.

use super::market::Market;
use super::time::SECOND_NS;
use super::wire::{self, Message, PACKET_HEADER_BYTES};

const REQUEST_BYTES: usize = 49;
/// `messageLength` 25 and `templateId` 200, the only header fields that the venue checks.
const REQUEST_HEADER: [u8; 4] = [25, 0, 200, 0];
const MILLISECOND_NS: i64 = 1_000_000;

pub(super) struct RetransmitGateway {
    pub is_on: bool,
    per_second: u32,
    /// When the quota's current second ends, and the requests served in it.
    window: (i64, u32),
    /// For each channel, when the delay of its last reject ends.
    retry_at_ns: Vec<i64>,
}

struct Request {
    correlation: i64,
    begin_seq_num: i64,
    count: usize,
}

#[derive(Clone, Copy, Debug)]
enum RejectReason {
    SeqTooLow = 1,
    SeqTooHigh = 2,
    RateLimitExceeded = 3,
    OtherError = 4,
}

impl RetransmitGateway {
    pub fn new(channels: usize, per_second: u32) -> Self {
        Self { is_on: true, per_second, window: (0, 0), retry_at_ns: vec![0; channels] }
    }

    pub fn answer(&mut self, market: &mut Market, channel: usize, datagram: &[u8]) -> Option<Vec<u8>> {
        let (now_ns, link) = (market.now_ns(), &mut market.link);
        link.stats.retransmit_requests += 1;
        let Some(request) = Request::parse(datagram) else {
            link.stats.add_violation(format!(
                "malformed retransmit request {:02x?}",
                &datagram[..datagram.len().min(64)]
            ));
            return None;
        };
        link.stats.early_retries += u64::from(now_ns < self.retry_at_ns[channel]);
        if !self.is_on || link.with_probability(link.faults.retransmit_loss) {
            return None;
        }
        let id = market.channels[channel].id;
        Some(match self.page(market, channel, &request) {
            Ok(page) => wire::packet(now_ns, request.begin_seq_num, id, wire::RETRANSMITTED, &page),
            Err((reason, delay_ns)) => {
                market.link.stats.retransmit_rejects += 1;
                self.retry_at_ns[channel] = now_ns + delay_ns;
                let reject = Message::retransmit_reject(delay_ns, &format!("{reason:?}"), reason as u8);
                wire::packet(now_ns, request.correlation, id, wire::REJECT, &[reject])
            }
        })
    }

    /// As many of the wanted messages as fit in a datagram, or a reject reason and how long to wait after it.
    fn page(
        &mut self,
        market: &mut Market,
        channel: usize,
        request: &Request,
    ) -> Result<Vec<Message>, (RejectReason, i64)> {
        let (now_ns, link, channel) = (market.now_ns(), &mut market.link, &market.channels[channel]);
        if now_ns >= self.window.0 {
            self.window = (now_ns + SECOND_NS, 0);
        }
        if self.window.1 >= self.per_second {
            return Err((RejectReason::RateLimitExceeded, self.window.0 - now_ns));
        }
        self.window.1 += 1;
        if link.with_probability(link.faults.retransmit_rejects) {
            let reason =
                if link.rng.bool() { RejectReason::RateLimitExceeded } else { RejectReason::OtherError };
            return Err((reason, link.rng.i64(MILLISECOND_NS..5 * MILLISECOND_NS)));
        }
        let oldest = channel.next_seq_num - channel.cache.len() as i64;
        if request.begin_seq_num >= channel.next_seq_num {
            return Err((RejectReason::SeqTooHigh, MILLISECOND_NS));
        }
        if request.begin_seq_num < oldest {
            return Err((RejectReason::SeqTooLow, 0));
        }
        let wanted = channel.cache.range((request.begin_seq_num - oldest) as usize..).take(request.count);
        let mut page: Vec<_> = wanted.cloned().collect();
        page.truncate(wire::messages_that_fit(&page));
        Ok(page)
    }
}

impl Request {
    fn parse(datagram: &[u8]) -> Option<Self> {
        let bytes: &[u8; REQUEST_BYTES] = datagram.try_into().ok()?;
        let long = |at: usize| i64::from_le_bytes(*bytes[at..].first_chunk().expect("inside the request"));
        (bytes[PACKET_HEADER_BYTES..].starts_with(&REQUEST_HEADER) && bytes[48] > 0).then(|| Self {
            correlation: long(8),
            begin_seq_num: long(40),
            count: bytes[48].into(),
        })
    }
}
