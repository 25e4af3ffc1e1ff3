//! `spinfeed bridge aeron`. Its flags are in every build, so that one without the feature can say what it lacks.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use crate::cli::attach::SocketArgs;
use crate::cli::serve::ServeArgs;

/// Carry the ring to other hosts over Aeron (needs the `aeron` feature)
///
/// The traffic is neither authenticated nor encrypted: keep it on a private network.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  spinfeed bridge aeron send    --channel 'aeron:udp?endpoint=239.1.1.1:40123|interface=10.0.0.0/24'
  spinfeed bridge aeron receive --channel 'aeron:udp?endpoint=239.1.1.1:40123|interface=10.0.0.0/24'")]
pub struct Args {
    #[command(subcommand)]
    role: Role,
}

#[derive(clap::Subcommand)]
enum Role {
    /// Publish the local ring, across engine restarts, until SIGINT or SIGTERM
    #[command(after_help = "\
Examples:
  spinfeed bridge aeron send --channel 'aeron:udp?endpoint=10.0.0.2:40123'
  spinfeed bridge aeron send --channel 'aeron:udp?control-mode=manual' \\
      --destination 'aeron:udp?endpoint=10.0.0.2:40123' --destination 'aeron:udp?endpoint=10.0.0.3:40123'")]
    Send {
        #[command(flatten)]
        link: LinkArgs,
        #[command(flatten)]
        socket: SocketArgs,
        /// A receiver's channel, if --channel has control-mode=manual; may be repeated
        #[arg(long = "destination", value_name = "URI")]
        destinations: Vec<String>,
        /// Records a second, at most, spent on repeating instruments and books for late receivers
        #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(100..))]
        snapshot_rate: u32,
    },
    /// Serve what a sender publishes as if the engine ran here, until SIGINT or SIGTERM
    #[command(after_help = "\
Examples:
  spinfeed bridge aeron receive --channel 'aeron:udp?endpoint=10.0.0.2:40123'
  spinfeed bridge aeron receive --channel 'aeron:udp?endpoint=10.0.0.2:40123' --socket /run/spinfeed/remote.sock")]
    Receive {
        #[command(flatten)]
        link: LinkArgs,
        #[command(flatten)]
        serve: ServeArgs,
        /// Mark books stale whenever they may lag the engine's by more than this
        #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = parse_limit)]
        stale_after: Duration,
    },
}

#[derive(clap::Args)]
struct LinkArgs {
    /// The Aeron channel: unicast, multicast or multi-destination
    #[arg(long, value_name = "URI")]
    channel: String,
    /// The stream within the channel, the same at both ends
    #[arg(long, value_name = "N", default_value_t = 1001)]
    stream_id: i32,
    /// Use the media driver that runs in this directory [default: an embedded one]
    #[arg(long, value_name = "DIR")]
    aeron_dir: Option<PathBuf>,
    /// What to do when there is no work
    #[arg(long, value_enum, default_value = "spin")]
    idle: Idle,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Idle {
    /// Poll again at once, which takes a whole core
    Spin,
    /// Sleep briefly, for laptops and tests
    Backoff,
}

#[cfg(feature = "aeron")]
pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    use crate::bridge::aeron;

    let stop = crate::cli::stop::on_signal()?;
    match args.role {
        Role::Send { link, socket, destinations, snapshot_rate } => {
            crate::cli::logging::init(&<_>::default());
            let destinations = destinations.iter().map(|uri| uri.parse()).collect::<Result<Vec<_>, _>>()?;
            let options = aeron::SendOptions { socket: socket.path(), destinations, snapshot_rate };
            aeron::send(&link.resolve()?, &options, &stop)?;
        }
        Role::Receive { link, serve, stale_after } => {
            aeron::receive(&link.resolve()?, serve.resolve()?, stale_after, &stop)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}

#[cfg(not(feature = "aeron"))]
pub fn run(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("this spinfeed was built without Aeron; install it with `--features aeron`")
}

#[cfg(feature = "aeron")]
impl LinkArgs {
    fn resolve(self) -> anyhow::Result<crate::bridge::aeron::LinkOptions> {
        let Self { channel, stream_id, aeron_dir, idle } = self;
        let idle = match idle {
            Idle::Spin => crate::config::Idle::Spin,
            Idle::Backoff => crate::config::Idle::Backoff,
        };
        Ok(crate::bridge::aeron::LinkOptions { channel: channel.parse()?, stream_id, aeron_dir, idle })
    }
}

/// Less would come too close to the sender's heartbeat.
fn parse_limit(text: &str) -> Result<Duration, &'static str> {
    let limit = text.parse::<jiff::SignedDuration>().ok().and_then(|limit| Duration::try_from(limit).ok());
    limit.filter(|limit| limit.as_millis() >= 200).ok_or("give 200ms or more, as in 500ms or 2s")
}
