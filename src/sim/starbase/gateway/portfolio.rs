//! What the gateway knows of clients' orders and limits. Every key trades the same portfolio.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::rate_limit::LeakyBucket;
use super::sessions::SessionId;
use crate::sim::starbase::book::{Order, Side};
use crate::sim::starbase::matching::ExecInstructions;
use crate::sim::starbase::options::GatewayOptions;
use crate::sim::starbase::time::nanos;

pub(super) const MAX_OPEN_ORDERS: usize = 2000;

pub(super) struct Portfolio {
    /// Resting or queued orders and quotes, by order id.
    pub open: BTreeMap<i64, OrderInfo>,
    pub queued: VecDeque<QueuedOrder>,
    pub speed_bump_ns: i64,
    pub frozen: BTreeMap<MmpScope, MmpFreeze>,
    pub order_bucket: LeakyBucket,
    pub quote_bucket: LeakyBucket,
}

/// What the matching engine does not keep about an order.
#[derive(Clone, Copy)]
pub(super) struct OrderInfo {
    pub session: SessionId,
    pub book: usize,
    pub side: Side,
    pub client_order_id: i64,
    /// The book's quantity exponent when it was placed.
    pub exponent: i8,
    pub mmp_scope: Option<MmpScope>,
    pub cancel_on_disconnect: bool,
    pub is_day: bool,
    pub cancel_maker: bool,
}

/// An aggressing order in the speed bump.
pub(super) struct QueuedOrder {
    pub order: Order,
    pub instructions: ExecInstructions,
    pub correlation_id: i64,
    pub due_ns: i64,
}

/// The quotes of an MMP group, or the flagged orders of a currency pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum MmpScope {
    Group(i64),
    Pair(i64),
}

pub(super) struct MmpFreeze {
    pub since_ns: i64,
    /// The sessions that were told of it.
    pub sessions: BTreeSet<SessionId>,
}

impl Portfolio {
    pub fn new(options: &GatewayOptions) -> Self {
        Self {
            open: BTreeMap::new(),
            queued: VecDeque::new(),
            speed_bump_ns: nanos(options.speed_bump),
            frozen: BTreeMap::new(),
            order_bucket: LeakyBucket::new(options.order_rate),
            quote_bucket: LeakyBucket::new(options.quote_rate),
        }
    }

    pub fn find(&self, wanted: impl Fn(&OrderInfo) -> bool) -> Option<(i64, OrderInfo)> {
        self.open.iter().find(|(_, info)| wanted(info)).map(|(&id, &info)| (id, info))
    }
}

impl OrderInfo {
    pub fn is_quote(&self) -> bool {
        matches!(self.mmp_scope, Some(MmpScope::Group(_)))
    }
}
