//! Log lines on stderr, for people or for collectors.

use std::io::{self, Write};

use jiff::Timestamp;
use log::{Level, LevelFilter, Record};

use crate::config::{LogFormat, LoggingConfig};

/// Starts logging. Only the first call in a process has an effect.
pub fn init(config: &LoggingConfig) {
    let format = config.format;
    let _already_started = env_logger::Builder::new()
        // Below this level the WebSocket and HTTP libraries print request headers, and so the API key.
        .filter_level(config.level.min(LevelFilter::Warn))
        .filter_module(env!("CARGO_CRATE_NAME"), config.level)
        .format(move |out, record| write_line(out, format, Timestamp::now(), record))
        .try_init();
}

fn write_line(
    out: &mut impl Write,
    format: LogFormat,
    time: Timestamp,
    record: &Record<'_>,
) -> io::Result<()> {
    let time = format!("{time:.6}");
    let message = record.args().to_string();
    let level = match record.level() {
        Level::Warn => "WARNING",
        level => level.as_str(),
    };
    match format {
        LogFormat::Console => writeln!(out, "{time} {level:<7} {}", crate::output::printable(&message)),
        LogFormat::Json => {
            let line = serde_json::json!({"time": time, "level": level, "target": record.target(), "message": message});
            writeln!(out, "{line}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(format: LogFormat) -> String {
        let mut out = Vec::new();
        let message = format_args!("closed: \"币\"\n\u{1b}[2J");
        let record = Record::builder().level(Level::Warn).target("spinfeed::engine").args(message).build();
        write_line(&mut out, format, Timestamp::from_second(86_400).unwrap(), &record).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_venue_cannot_forge_a_console_line_or_drive_the_terminal() {
        assert_eq!(
            line(LogFormat::Console),
            "1970-01-02T00:00:00.000000Z WARNING closed: \"币\"\\n\\u{1b}[2J\n"
        );
    }

    #[test]
    fn a_json_line_is_one_object() {
        let line = line(LogFormat::Json);
        let object: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert_eq!(line.lines().count(), 1);
        assert_eq!(object["level"], "WARNING");
        assert_eq!(object["message"], "closed: \"币\"\n\u{1b}[2J");
    }
}
