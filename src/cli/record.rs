//! `spinfeed record`: the ring to files.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;

use super::attach::{SocketArgs, StartArg};
use super::stop;
use crate::client::{End, Options, Start};
use crate::config::LoggingConfig;
use crate::tape::{self, Destination, Rotation, Totals};

const MIN_FILE_BYTES: u64 = 4096;

/// Write the ring to a file, for `replay` and `export`
///
/// It runs until the engine ends, or until SIGINT or SIGTERM. With rotation or --follow the files are numbered:
/// day.tape stands for day.000001.tape, day.000002.tape and so on, numbered on from any that exist.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed record --out session.tape
  spinfeed record --out /data/feed.tape --rotate-every 1h --rotate-size 2G --follow")]
pub struct Args {
    #[command(flatten)]
    socket: SocketArgs,
    /// The file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Where to begin
    #[arg(long, value_enum, default_value = "latest")]
    from: StartArg,
    /// Begin a new file once one has this size, as in 500M or 2G
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    rotate_size: Option<u64>,
    /// Begin a new file at this interval, aligned to UTC, as in 15m or 24h
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    rotate_every: Option<Duration>,
    /// When the engine ends, wait for the next one
    #[arg(long)]
    follow: bool,
    /// Replace FILE if it exists
    #[arg(long, conflicts_with_all = ["rotate_size", "rotate_every", "follow"])]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    super::logging::init(&LoggingConfig::default());
    let stop = stop::on_signal()?;
    let rotation = Rotation { bytes: args.rotate_size, every: args.rotate_every };
    let destination = if args.follow || rotation.bytes.is_some() || rotation.every.is_some() {
        Destination::Numbered(args.out)
    } else {
        Destination::Single { path: args.out, force: args.force }
    };
    destination.check()?;

    let timeout = if args.follow { Duration::MAX } else { stop::STARTUP_TIMEOUT };
    let mut start = args.from.into();
    while let Some(client) = stop::attach(Options::new().start(start), &args.socket.path(), timeout, &stop)? {
        let (Totals { records, lost, files, bytes }, end) =
            tape::record(client, &destination, rotation, &stop)?;
        let files = if files == 1 { "1 file".into() } else { format!("{files} files") };
        log::info!("recorded {records} records in {files}, {bytes} bytes; lost {lost}");
        match end {
            Some(_) if args.follow => log::info!("the engine has ended; waiting for the next"),
            Some(End::Crashed) => {
                bail!("the engine ended without shutting down; all that it published is recorded")
            }
            Some(End::Clean) | None => break,
        }
        start = Start::Oldest;
    }
    Ok(ExitCode::SUCCESS)
}

/// K, M, G and T are powers of 1024, however they are spelled.
fn parse_size(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let prefix = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(&unit);
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == prefix);
    let bytes = power.and_then(|power| number.parse::<u64>().ok()?.checked_mul(1 << (10 * power)));
    bytes.filter(|&bytes| bytes >= MIN_FILE_BYTES).ok_or("give a whole size of 4K or more, as in 500M or 2G")
}

fn parse_period(text: &str) -> Result<Duration, &'static str> {
    let period = text.parse::<jiff::SignedDuration>().ok().and_then(|period| Duration::try_from(period).ok());
    period.filter(|period| period.as_secs() >= 1).ok_or("give a second or more, as in 30s, 15m or 24h")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_periods_read_as_people_write_them() {
        assert_eq!(
            ["4096", "4k", "500M", "2GiB", "1 TB"].map(parse_size),
            [4096, 4096, 500 << 20, 2 << 30, 1 << 40].map(Ok)
        );
        for text in ["", "100", "1.5G", "-1G", "G", "5X", "99999999999T"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert_eq!(["30s", "1h30m"].map(parse_period), [30, 5400].map(Duration::from_secs).map(Ok));
        for text in ["60", "0s", "-1h", "10ms"] {
            assert!(parse_period(text).is_err(), "{text}");
        }
    }
}
