//! The thread that reads a capture, and decides when playback begins and when the engine ends.

use std::fs::File;
use std::io::BufReader;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::mpsc::{self, SyncSender};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};

use super::options::CaptureOptions;
use crate::engine::datagram::reporter::{ChannelCounterBlocks, LOG_POLL_INTERVAL};
use crate::engine::{Background, Setup};
use crate::net::pcap::{Capture, Transport};
use crate::shm::CounterTable;
use crate::venue::starbase::{CaptureRouter, ChannelCounters, Source};

/// Time enough to start a reader in another terminal.
const FIRST_READER_WAIT: Duration = Duration::from_secs(10);
/// How long attached readers get to ask for the final books.
const LINGER: Duration = Duration::from_secs(1);

/// What the reading thread hands over.
pub(super) enum Item {
    Channel(ChannelCounterBlocks),
    Datagram {
        channel: usize,
        source: Source,
        bytes: Vec<u8>,
    },
    /// Asks for each channel's totals.
    End(SyncSender<Vec<ChannelCounters>>),
}

struct Reader {
    datagrams: Datagrams,
    options: CaptureOptions,
    items: SyncSender<(i64, Item)>,
    counters: CounterTable,
    background: Background,
    channels: usize,
}

/// The market data among a capture's payloads.
struct Datagrams {
    capture: Capture<BufReader<File>>,
    router: CaptureRouter,
    skipped: u64,
}

struct Datagram {
    time_ns: i64,
    channel: usize,
    source: Source,
    bytes: Vec<u8>,
}

/// Reads up to the first datagram here, so that a useless file is refused before the engine is ready.
pub(super) fn start(
    options: &CaptureOptions,
    router: CaptureRouter,
    items: SyncSender<(i64, Item)>,
    setup: &Setup<'_>,
) -> anyhow::Result<()> {
    let (datagrams, first) = Datagrams::open(&options.path, router)?;
    let mut reader = Reader {
        datagrams,
        options: options.clone(),
        items,
        counters: setup.counters.clone(),
        background: setup.background.clone(),
        channels: 0,
    };
    setup.background.spawn("starbase-pcap", move || match reader.play(first) {
        Err(error) if !reader.background.is_stopping() => reader.background.fail(error),
        _ => {}
    })
}

/// Fails as [`start`] would. A pipe is left alone, since reading it would take its bytes.
pub(super) fn check(path: &Path, router: CaptureRouter) -> anyhow::Result<()> {
    if path.metadata().is_ok_and(|found| found.file_type().is_fifo()) {
        return Ok(());
    }
    Datagrams::open(path, router).map(drop)
}

impl Datagrams {
    /// Also returns the first.
    fn open(path: &Path, router: CaptureRouter) -> anyhow::Result<(Self, Datagram)> {
        let cannot_read = || format!("cannot read {}", path.display());
        let file = File::open(path).with_context(cannot_read)?;
        let capture = Capture::new(BufReader::new(file)).with_context(cannot_read)?;
        let mut datagrams = Self { capture, router, skipped: 0 };
        let Some(first) = datagrams.next_datagram().with_context(cannot_read)? else {
            bail!(
                "{} holds no Starbase market data among its {} payloads; capture UDP ports 4220 and 4230 whole (tcpdump -s 0)",
                path.display(),
                datagrams.skipped
            );
        };
        Ok((datagrams, first))
    }

    fn next_datagram(&mut self) -> anyhow::Result<Option<Datagram>> {
        while let Some(payload) = self.capture.next_payload()? {
            let is_udp = payload.transport == Transport::Udp;
            match is_udp.then(|| self.router.route(payload.destination, payload.bytes)).flatten() {
                Some((channel, source)) => {
                    return Ok(Some(Datagram {
                        time_ns: payload.time_ns,
                        channel,
                        source,
                        bytes: payload.bytes.to_vec(),
                    }));
                }
                None => self.skipped += 1,
            }
        }
        Ok(None)
    }
}

impl Reader {
    fn play(&mut self, first: Datagram) -> anyhow::Result<()> {
        self.wait_for_readers();
        let (mut next, mut datagrams, mut last_ns) = (Ok(Some(first)), 0u64, 0);
        while let Ok(Some(Datagram { time_ns, channel, source, bytes })) = next {
            if channel == self.channels {
                self.send(
                    time_ns,
                    Item::Channel(ChannelCounterBlocks::new(
                        self.datagrams.router.name(channel),
                        &self.counters,
                    )?),
                )?;
                self.channels += 1;
            }
            self.send(time_ns, Item::Datagram { channel, source, bytes })?;
            (next, datagrams, last_ns) = (self.datagrams.next_datagram(), datagrams + 1, time_ns);
        }
        let (sender, totals) = mpsc::sync_channel(1);
        self.send(last_ns, Item::End(sender))?;
        let totals = totals.recv()?;
        // Let the channels' last log events out before the totals.
        self.background.sleep(3 * LOG_POLL_INTERVAL);
        self.log_totals(datagrams, &totals);
        // A read error is reported last, once all that came before it has been played.
        next.with_context(|| format!("cannot read the rest of {}", self.options.path.display()))?;
        if self.options.hold {
            log::info!("holding the final books until stopped");
            return Ok(());
        }
        self.wait_while(LINGER, |background| background.readers() > 0);
        self.background.finish();
        Ok(())
    }

    fn wait_for_readers(&self) {
        match self.options.wait_for {
            Some(0) => {}
            Some(readers) => {
                log::info!("the capture plays once {readers} readers have attached");
                self.wait_while(Duration::MAX, |background| background.placed_readers() < readers);
            }
            None => {
                log::info!(
                    "the capture plays once a reader attaches (try `spinfeed tail`), or in {FIRST_READER_WAIT:?}"
                );
                self.wait_while(FIRST_READER_WAIT, |background| background.placed_readers() == 0);
            }
        }
    }

    fn wait_while(&self, limit: Duration, condition: impl Fn(&Background) -> bool) {
        let started = Instant::now();
        while condition(&self.background)
            && started.elapsed() < limit
            && self.background.sleep(LOG_POLL_INTERVAL)
        {}
    }

    fn send(&self, time_ns: i64, item: Item) -> anyhow::Result<()> {
        self.items.send((time_ns, item)).ok().context("the engine has stopped")
    }

    fn log_totals(&self, datagrams: u64, totals: &[ChannelCounters]) {
        log::info!(
            "played {datagrams} datagrams, and skipped {} payloads of other traffic",
            self.datagrams.skipped
        );
        for (channel, totals) in totals.iter().enumerate() {
            log::info!(
                "{}: {} incremental messages, {} lost, {} malformed; {} of {} books live",
                self.datagrams.router.name(channel),
                totals.messages,
                totals.lost_messages,
                totals.malformed_messages + totals.malformed_packets,
                totals.live_books,
                totals.books
            );
        }
    }
}
