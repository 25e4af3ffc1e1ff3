//! What a feed counts. In shared memory each name begins with the venue's section and `_`.

use crate::market::counters::counter_set;

counter_set! {
    /// About all symbols together.
    pub struct FeedCounters("") {
        /// Symbols subscribed to, halted ones included.
        symbols: gauge,
        /// Symbols whose state is live.
        symbols_live: gauge,
        /// Books rebuilt because diffs were missing.
        gaps: total,
        /// Breaks in a symbol's trade ids.
        trade_gaps: total,
        /// Trades that those breaks left out.
        trades_missed: total,
        /// Books rebuilt because the best bid reached the best ask.
        crossed_books: total,
        /// Comparisons of a book with a quote, a depth20 or a new snapshot of the same update id.
        checks: total,
        /// Comparisons that failed.
        mismatches: total,
        /// Books rebuilt, for any reason.
        resyncs: total,
        /// Books that came through an outage without a new snapshot.
        recoveries: total,
        /// REST depth requests.
        snapshot_requests: total,
        /// REST depth requests that failed.
        snapshot_failures: total,
        /// REST weight spent on them.
        rest_weight: total,
        /// Refusals that paused REST or connecting, such as HTTP 429.
        rate_limited: total,
        /// Messages skipped because they could not be decoded.
        undecodable: total,
        /// Messages skipped because this release does not know their template.
        unknown_templates: total,
        /// Messages skipped because nobody subscribed to their symbol.
        unknown_symbols: total,
        /// Messages that waited for a snapshot or for an earlier message.
        queued_messages: total,
        /// The memory that waiting messages take up.
        queued_bytes: gauge,
        /// Times that a message found its queue full.
        queue_overflows: total,
        /// Log lines dropped because the log could not keep up.
        dropped_logs: total,
        /// Symbols subscribed to whose state is closed.
        symbols_closed: gauge,
        /// Times that the instruments' definitions were read again.
        definition_reads: total,
        /// Those reads that failed.
        definition_failures: total,
        /// Snapshots merged into a live book, to extend its complete range.
        snapshot_merges: total,
        /// Times that one stream of one symbol stopped while its connection went on.
        stream_stalls: total,
    }
}

counter_set! {
    /// About one line of one shard, through all of its connections.
    pub struct LineCounters("line_") {
        /// 1 while it has a subscribed connection.
        up: gauge,
        /// Connection attempts.
        attempts: total,
        /// Connections opened.
        connects: total,
        /// Connections lost or given up.
        disconnects: total,
        /// Connections closed because their replacement had taken over.
        handovers: total,
        /// Times that the link or its data fell silent.
        silences: total,
        /// Market-data messages received.
        messages: total,
        /// Messages that it delivered before any other line.
        wins: total,
        /// How long after the first copy its own came, as a moving average of sampled messages; a win counts as 0.
        lag_ns: gauge,
        /// The time since its last market-data message.
        data_age_ms: gauge,
        /// How far its delay behind the venue is above its own best.
        venue_lag_ms: gauge,
        /// Times that this passed connection.max_lag.
        lags: total,
    }
}
