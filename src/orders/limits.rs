//! The venue's two leaky buckets, mirrored so that a request it would refuse is never sent.

use std::time::Duration;

use super::{Request, SECOND_NS, SendError};

/// Cancelling quotes costs this many times less than a mass quote.
const QUOTE_CANCEL_DISCOUNT: i64 = 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rate {
    pub burst: u32,
    pub per_second: u32,
}

pub(super) struct Limits {
    pub orders: Bucket,
    pub quotes: Bucket,
}

/// Its level is kept as the time that it needs to drain, so no step needs a division.
pub(super) struct Bucket {
    cost_ns: i64,
    capacity_ns: i64,
    empty_at_ns: i64,
}

impl Limits {
    pub fn new(order_rate: Rate, quote_rate: Rate) -> Self {
        Self { orders: Bucket::new(order_rate), quotes: Bucket::new(quote_rate) }
    }

    /// Counts a request, or refuses it. Cancels are counted but never refused.
    #[inline(always)]
    pub fn charge(&mut self, request: &Request<'_>, now_ns: i64) -> Result<(), SendError> {
        match request {
            Request::New(_) | Request::Amend(_) => return self.orders.admit(now_ns),
            Request::MassQuote(quote) if !quote.only_cancels() => return self.quotes.admit(now_ns),
            // The venue's discount is only for a mass quote whose quantities are all zero.
            Request::MassQuote(quote) if !quote.cancels_every_side() => {
                self.quotes.add(self.quotes.cost_ns, now_ns)
            }
            Request::Cancel(..) | Request::CancelByOrderId(..) => {
                self.orders.add(self.orders.cost_ns, now_ns)
            }
            Request::MassQuote(_) | Request::CancelQuotes { .. } => {
                self.quotes.add(self.quotes.cost_ns / QUOTE_CANCEL_DISCOUNT, now_ns);
            }
            Request::MassCancel(_) | Request::MmpStatus(_) => {}
        }
        Ok(())
    }
}

impl Bucket {
    fn new(Rate { burst, per_second }: Rate) -> Self {
        let cost_ns = SECOND_NS.cast_unsigned().div_ceil(per_second.into()).cast_signed();
        Self { cost_ns, capacity_ns: cost_ns * i64::from(burst), empty_at_ns: 0 }
    }

    /// The venue says that it is full, which the member's other sessions can cause.
    pub fn fill(&mut self, now_ns: i64) {
        self.add(self.capacity_ns, now_ns);
    }

    #[inline]
    fn admit(&mut self, now_ns: i64) -> Result<(), SendError> {
        let excess_ns = self.level_ns(now_ns) + self.cost_ns - self.capacity_ns;
        if excess_ns > 0 {
            return Err(SendError::RateLimited { retry_in: Duration::from_nanos(excess_ns.cast_unsigned()) });
        }
        self.add(self.cost_ns, now_ns);
        Ok(())
    }

    #[inline]
    fn add(&mut self, cost_ns: i64, now_ns: i64) {
        self.empty_at_ns = now_ns.saturating_add((self.level_ns(now_ns) + cost_ns).min(self.capacity_ns));
    }

    #[inline]
    fn level_ns(&self, now_ns: i64) -> i64 {
        (self.empty_at_ns - now_ns).max(0)
    }
}
