//! Turns the hot thread's log events into text.

use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;
use rtrb::{Producer, RingBuffer};

use super::failure::given_up;
use super::io_threads::thread_name;
use super::line_names::LineNames;
use super::symbol_names::SymbolNames;
use crate::engine::Background;
use crate::feed::{Adapter, CloseReason, HeldBack, Hold, LogEvent, Stream};
use crate::net::StreamError;
use crate::output::printable;
use crate::venue::websocket::{Symptom, WebSocketVenue};

const QUEUED_ENTRIES: usize = 512;
const POLL_INTERVAL: Duration = Duration::from_millis(10);
/// For lines that the venue can cause at will. The counters miss nothing.
const LINES_PER_SECOND: u32 = 20;
/// With more symbols than this, each one going live is only a debug line.
const FEW_SYMBOLS: usize = 16;
/// This much of the key, in a text from the venue, is taken for an echo of it.
const KEY_PREFIX_BYTES: usize = 8;

/// What the hot thread passes on.
#[allow(clippy::large_enum_variant, reason = "a box would be allocated on the hot thread")]
pub(super) enum LogEntry<E> {
    /// With the error that broke the connection, if that is what it is about.
    Event(LogEvent<E>, Option<StreamError>),
    /// Some symbols have no line left, so the engine must end.
    GivenUp,
}

type DecodeError<V> = <<V as WebSocketVenue>::Adapter as Adapter>::Error;

pub(super) struct Logger<V> {
    venue: Arc<V>,
    names: LineNames,
    symbols: SymbolNames,
    second_began: Instant,
    lines_this_second: u32,
}

impl<V: WebSocketVenue> Logger<V> {
    const VENUE: &str = V::Adapter::RULES.name;

    pub fn new(venue: Arc<V>, names: LineNames, symbols: SymbolNames) -> Self {
        Self { venue, names, symbols, second_began: Instant::now(), lines_this_second: 0 }
    }

    /// Moves to a thread of its own, where a log that blocks holds up nothing else.
    pub fn start(mut self, background: &Background) -> anyhow::Result<Producer<LogEntry<DecodeError<V>>>> {
        let (producer, mut entries) = RingBuffer::new(QUEUED_ENTRIES);
        let engine = background.clone();
        background.spawn(&thread_name::<V>("log"), move || {
            loop {
                self.end_second_if_due();
                match entries.pop() {
                    Ok(LogEntry::Event(event, error)) => self.write(&event, error),
                    Ok(LogEntry::GivenUp) => return engine.fail(given_up(&V::Adapter::RULES)),
                    Err(_) if entries.is_abandoned() => return,
                    Err(_) => std::thread::sleep(POLL_INTERVAL),
                }
            }
        })?;
        Ok(producer)
    }

    pub fn write(&mut self, event: &LogEvent<DecodeError<V>>, error: Option<StreamError>) {
        let (level, text) = self.describe(event, error);
        if !log::log_enabled!(level) {
            return;
        }
        if matches!(
            event,
            LogEvent::UnexpectedText { .. }
                | LogEvent::Stale { .. }
                | LogEvent::TradeGap { .. }
                | LogEvent::StreamStopped { .. }
        ) {
            self.lines_this_second += 1;
            if self.lines_this_second > LINES_PER_SECOND {
                return;
            }
        }
        log::log!(
            level,
            "{}",
            self.venue.secrets().into_iter().fold(text, |text, secret| hide(secret, &text))
        );
    }

    fn end_second_if_due(&mut self) {
        if self.second_began.elapsed() < Duration::from_secs(1) {
            return;
        }
        if let left_out @ 1.. = std::mem::take(&mut self.lines_this_second).saturating_sub(LINES_PER_SECOND) {
            log::warn!("{}: {left_out} more warnings were left out; see `spinfeed stats`", Self::VENUE);
        }
        self.second_began = Instant::now();
    }

    fn describe(&self, event: &LogEvent<DecodeError<V>>, error: Option<StreamError>) -> (Level, String) {
        let line = |level, slot, text: &str| (level, format!("{}: {text}", self.names.of(slot)));
        let section = V::Adapter::RULES.section;
        let market = |level, symbol: usize, text: &str| {
            (level, format!("{} {}: {text}", Self::VENUE, printable(&self.symbols.get(symbol))))
        };
        match *event {
            LogEvent::Subscribed { slot } => line(Level::Info, slot, "subscribed"),
            LogEvent::Replacing { slot, why } => {
                line(Level::Info, slot, &format!("replacing the connection: {why}"))
            }
            LogEvent::Closed { slot, reason } => match (reason, error) {
                (CloseReason::Replaced | CloseReason::Unneeded, _) => line(
                    Level::Info,
                    slot,
                    &format!("closed the old connection: {}", describe_close::<V>(reason)),
                ),
                (CloseReason::Broken, Some(error)) => {
                    line(Level::Warn, slot, &format!("disconnected: {error}"))
                }
                _ => line(Level::Warn, slot, &format!("disconnected: {}", describe_close::<V>(reason))),
            },
            LogEvent::Retrying { slot, wait_ns } => {
                line(Level::Info, slot, &format!("connecting again in {:.1} s", wait_ns as f64 / 1e9))
            }
            LogEvent::GaveUp { slot, attempts } => {
                line(Level::Error, slot, &format!("giving up after {attempts} attempts to reconnect"))
            }
            LogEvent::UnexpectedText { slot, text } => {
                line(Level::Warn, slot, &format!("ignored a text message: {}", text.as_str()))
            }
            LogEvent::Undecodable { error, bytes } => {
                (Level::Warn, format!("{}: skipped a message of {bytes} bytes: {error}", Self::VENUE))
            }
            LogEvent::Live { symbol, update_id } => {
                let level = if self.symbols.count() <= FEW_SYMBOLS { Level::Info } else { Level::Debug };
                market(level, symbol, &format!("live at update {update_id}"))
            }
            LogEvent::Stale { symbol, reason, update_id } => {
                market(Level::Warn, symbol, &format!("stale ({reason}) after update {update_id}"))
            }
            LogEvent::StreamStopped { symbol, stream } => {
                let what = match stream {
                    Stream::BestBidAsk => "quotes",
                    Stream::Trade => "trades",
                    Stream::Depth => "diffs",
                    Stream::Depth20 => "top levels",
                };
                market(
                    Level::Warn,
                    symbol,
                    &format!("stale (silence): its {what} have stopped although its book has moved"),
                )
            }
            LogEvent::CrossCheckKeepsFailing { symbol } => market(
                Level::Error,
                symbol,
                &format!(
                    "the book keeps differing from depth20 straight after new snapshots, so depth20 may not be \
                     comparable with it; to turn this check off, set {section}.check_depth20: false"
                ),
            ),
            LogEvent::Lagging { slot, lag_ns } => {
                line(Level::Warn, slot, &format!("has fallen {:.1} s behind the venue", lag_ns as f64 / 1e9))
            }
            LogEvent::HeldBack { what, hold } => {
                (Level::Warn, format!("{}: {}", Self::VENUE, describe_hold(what, hold, section)))
            }
            LogEvent::TableFull { symbol } => market(
                Level::Error,
                symbol,
                "left out, since the instrument table is full; raise engine.max_instruments",
            ),
            LogEvent::TradeGap { symbol, missed, trade_id } => {
                market(Level::Warn, symbol, &format!("{missed} trades are missing before trade {trade_id}"))
            }
        }
    }
}

fn describe_close<V: WebSocketVenue>(reason: CloseReason) -> String {
    match reason {
        CloseReason::Replaced => "its replacement has taken over".into(),
        CloseReason::Unhealthy => "it had stalled or fallen behind, and another will take its place".into(),
        CloseReason::Unneeded => "it has no symbols left".into(),
        CloseReason::Broken => "the connection broke".into(),
        CloseReason::CloseFrame(None, _) => "the venue closed it without a code".into(),
        CloseReason::CloseFrame(Some(code), text) => {
            let meaning = V::advice(Symptom::CloseCode(code)).map(|meaning| format!(" ({meaning})"));
            let (meaning, text) = (meaning.unwrap_or_default(), text.as_str());
            format!(
                "the venue closed it with code {code}{meaning}{}{text}",
                if text.is_empty() { "" } else { ": " }
            )
        }
        CloseReason::LinkSilent(age_ns) => format!(
            "the link is dead: nothing came for {:.1} s, not even a pong (connection.link_timeout)",
            age_ns as f64 / 1e9
        ),
        CloseReason::Unanswered => "the venue did not answer a SUBSCRIBE request".into(),
        CloseReason::Rejected(reply) => format!("the venue rejected a SUBSCRIBE request: {}", reply.as_str()),
    }
}

fn describe_hold(what: HeldBack, hold: Hold, section: &str) -> String {
    let things = match what {
        HeldBack::Connections => "connections",
        HeldBack::Snapshots => "snapshots",
        HeldBack::Definitions => "reads of the definitions",
    };
    let cause = match hold {
        Hold::Pause { left_ns } => {
            format!("for {:.1} s more, after a refusal or a failure", left_ns as f64 / 1e9)
        }
        Hold::Budget if what == HeldBack::Connections => "by the limit on connection attempts".into(),
        Hold::Budget => format!("by the REST budget ({section}.rest_weight_per_minute)"),
    };
    format!("{things} are held back {cause}")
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
