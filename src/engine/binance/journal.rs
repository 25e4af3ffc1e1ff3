//! Turns the hot thread's notices into log lines.

use std::time::{Duration, Instant};

use log::Level;
use rtrb::{Producer, RingBuffer};

use crate::engine::Background;
use crate::net::StreamError;
use crate::venue::binance::{ApiKey, BinanceConfig};
use crate::venue::binance::{Ending, Notice, Seat, Settings};

pub(super) const GIVEN_UP: &str = "gave up on Binance after connection.max_reconnect_attempts failures in a \
                                   row; the warnings above say why. With 0 it never gives up";

const QUEUED_ENTRIES: usize = 512;
const NAP: Duration = Duration::from_millis(10);
/// For lines that the venue can cause at will. The counters miss nothing.
const LINES_PER_SECOND: u32 = 20;
/// With more symbols than this, each one going live is only a debug line.
const FEW_SYMBOLS: usize = 16;
/// This much of the key, in a text from the venue, is taken for an echo of it.
const KEY_PREFIX_BYTES: usize = 8;

/// What the hot thread passes on.
#[allow(clippy::large_enum_variant, reason = "a box would be allocated on the hot thread")]
pub(super) enum Entry {
    /// With the error that broke the connection, if that is what it is about.
    Notice(Notice, Option<StreamError>),
    /// Some symbols have no line left, so the engine must end.
    GivenUp,
}

pub(super) struct Journal {
    names: LineNames,
    symbols: Vec<String>,
    key: ApiKey,
    second_began: Instant,
    lines_this_second: u32,
}

/// How logs and counters refer to connections. Both count from 1.
#[derive(Clone, Copy)]
pub(super) struct LineNames {
    lines_per_shard: usize,
    has_many_shards: bool,
}

impl Journal {
    pub fn new(binance: &BinanceConfig, key: ApiKey) -> Self {
        let has_many_shards = Settings::shard_count(binance.symbols.len(), binance.streams.len()) > 1;
        Self {
            names: LineNames { lines_per_shard: binance.lines, has_many_shards },
            symbols: binance.symbols.clone(),
            key,
            second_began: Instant::now(),
            lines_this_second: 0,
        }
    }

    pub fn names(&self) -> LineNames {
        self.names
    }

    /// Moves to a thread of its own, where a log that blocks holds up nothing else.
    pub fn start(mut self, background: &Background) -> anyhow::Result<Producer<Entry>> {
        let (producer, mut entries) = RingBuffer::new(QUEUED_ENTRIES);
        let engine = background.clone();
        background.spawn("binance-log", move || {
            loop {
                self.end_second_if_due();
                match entries.pop() {
                    Ok(Entry::Notice(notice, error)) => self.write(&notice, error),
                    Ok(Entry::GivenUp) => return engine.fail(anyhow::anyhow!(GIVEN_UP)),
                    Err(_) if entries.is_abandoned() => return,
                    Err(_) => std::thread::sleep(NAP),
                }
            }
        })?;
        Ok(producer)
    }

    pub fn write(&mut self, notice: &Notice, error: Option<StreamError>) {
        let (level, text) = self.describe(notice, error);
        if !log::log_enabled!(level) {
            return;
        }
        if matches!(notice, Notice::StrangeText { .. } | Notice::Stale { .. } | Notice::TradeGap { .. }) {
            self.lines_this_second += 1;
            if self.lines_this_second > LINES_PER_SECOND {
                return;
            }
        }
        log::log!(level, "{}", hide(self.key.expose(), &text));
    }

    fn end_second_if_due(&mut self) {
        if self.second_began.elapsed() < Duration::from_secs(1) {
            return;
        }
        if let left_out @ 1.. = std::mem::take(&mut self.lines_this_second).saturating_sub(LINES_PER_SECOND) {
            log::warn!("Binance: {left_out} more warnings were left out; see `spinfeed stats`");
        }
        self.second_began = Instant::now();
    }

    fn describe(&self, notice: &Notice, error: Option<StreamError>) -> (Level, String) {
        let line = |level, seat, text: &str| (level, format!("{}: {text}", self.names.of(seat)));
        let market =
            |level, symbol: usize, text: &str| (level, format!("Binance {}: {text}", self.symbols[symbol]));
        match *notice {
            Notice::Subscribed { seat } => line(Level::Info, seat, "subscribed"),
            Notice::Replacing { seat, why } => {
                line(Level::Info, seat, &format!("replacing the connection: {why}"))
            }
            Notice::Ended { seat, ending } => match (ending, error) {
                (Ending::Replaced, _) => {
                    line(Level::Info, seat, &format!("closed the old connection: {ending}"))
                }
                (Ending::Broken, Some(error)) => line(Level::Warn, seat, &format!("disconnected: {error}")),
                _ => line(Level::Warn, seat, &format!("disconnected: {ending}")),
            },
            Notice::Retrying { seat, wait_ns } => {
                line(Level::Info, seat, &format!("connecting again in {:.1} s", wait_ns as f64 / 1e9))
            }
            Notice::GaveUp { seat, attempts } => {
                line(Level::Error, seat, &format!("giving up after {attempts} attempts to reconnect"))
            }
            Notice::StrangeText { seat, text } => {
                line(Level::Warn, seat, &format!("ignored a text message: {}", text.as_str()))
            }
            Notice::Undecodable { error, bytes } => {
                (Level::Warn, format!("Binance: skipped a message of {bytes} bytes: {error}"))
            }
            Notice::Live { symbol, update_id } => {
                let level = if self.symbols.len() <= FEW_SYMBOLS { Level::Info } else { Level::Debug };
                market(level, symbol, &format!("live at update {update_id}"))
            }
            Notice::Stale { symbol, reason, update_id } => {
                market(Level::Warn, symbol, &format!("stale ({reason}) after update {update_id}"))
            }
            Notice::TradeGap { symbol, missed, trade_id } => {
                market(Level::Warn, symbol, &format!("{missed} trades are missing before trade {trade_id}"))
            }
        }
    }
}

impl LineNames {
    /// The shard of a line that is numbered as by [`Seat::line`], and its place within that.
    pub fn numbers(self, line: usize) -> (usize, usize) {
        (line / self.lines_per_shard + 1, line % self.lines_per_shard + 1)
    }

    pub fn of(self, seat: Seat) -> String {
        let (shard, line) = self.numbers(seat.line());
        let shard = if self.has_many_shards { format!(" shard {shard}") } else { String::new() };
        let line = if self.lines_per_shard > 1 { format!(" line {line}") } else { String::new() };
        format!("Binance{shard}{line}")
    }
}

/// Takes the key out of a text, even where an excerpt has cut it short.
fn hide(key: &str, text: &str) -> String {
    let Some((prefix, tail)) = key.split_at_checked(KEY_PREFIX_BYTES) else { return text.into() };
    let (mut hidden, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once(prefix) {
        let echoed = after.chars().zip(tail.chars()).take_while(|(theirs, ours)| theirs == ours);
        hidden.extend([before, "[API key]"]);
        rest = &after[echoed.map(|(letter, _)| letter.len_utf8()).sum()..];
    }
    hidden + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_echo_of_the_key_is_hidden_whole_or_cut_short() {
        let key = "Key45678Key45678abc";
        assert_eq!(hide(key, &format!("bad {key}, {key}!")), "bad [API key], [API key]!");
        assert_eq!(hide(key, &format!("é{}", &key[..12])), "é[API key]");
        assert_eq!(hide("Key", "Key"), "Key");
    }
}
