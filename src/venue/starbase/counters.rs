//! The counters of channels, sides and the order store.

use crate::market::counters::counter_set;

counter_set! {
    /// One channel's totals.
    pub struct ChannelCounters("starbase_") {
        /// 1 while incremental packets or heartbeats arrive.
        channel_up: gauge,
        /// Books kept, closed ones aside.
        books: gauge,
        /// Books that are live.
        live_books: gauge,
        /// Incremental messages delivered in sequence.
        messages: total,
        /// Gaps that neither side filled in time.
        gaps: total,
        /// Messages that the retransmit gateway supplied.
        recovered_messages: total,
        /// Messages given up for lost.
        lost_messages: total,
        /// Retransmit requests sent.
        retransmit_requests: total,
        /// Retransmit requests that got no answer in time.
        retransmit_timeouts: total,
        /// Retransmit requests that were rejected.
        retransmit_rejects: total,
        /// Times that the sequence numbers started over.
        restarts: total,
        /// Books rebuilt from a snapshot.
        snapshots_applied: total,
        /// Snapshots dropped because they were incomplete or too old.
        snapshots_discarded: total,
        /// Snapshots that confirmed a book, order for order.
        snapshots_verified: total,
        /// Times that a book disagreed with a message or a snapshot.
        mismatches: total,
        /// Orders or instruments that found no room.
        capacity_refusals: total,
        /// Datagrams with a broken header or a broken message length.
        malformed_packets: total,
        /// Datagrams of another channel or stream, or from before a restart.
        foreign_packets: total,
        /// Messages that were too short, in an old layout or impossible.
        malformed_messages: total,
        /// Messages skipped because their template is unknown.
        unknown_messages: total,
        /// Messages about an instrument or index that had not been defined yet.
        undefined_messages: total,
    }
}

counter_set! {
    /// The totals of side A or B of one channel.
    pub struct SideCounters("starbase_") {
        /// Incremental datagrams received, heartbeats included.
        packets: total,
        /// Messages that this side was first to bring.
        first_messages: total,
        /// Messages that had arrived already.
        duplicate_messages: total,
        /// Snapshot datagrams received.
        snapshot_packets: total,
    }
}

counter_set! {
    /// The use of the order store, which all channels share.
    pub struct StoreCounters("starbase_") {
        /// Resting orders held, over all books.
        orders: gauge,
        /// The most orders that can be held.
        order_capacity: gauge,
    }
}
