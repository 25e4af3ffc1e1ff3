//! The Starbase feed's shell: it gives the protocol its datagrams, from the network or from a capture.

mod capture;
mod drops;
mod network;
mod reporter;
mod xdp;

pub use capture::CaptureOptions;
use reporter::{ChannelBlocks, Reporter};

use super::{Feed, Publisher, ReadSchedule, Setup};
use crate::market::InstrumentId;
use crate::market::emit::{BookForm, Refresh};
use crate::venue::starbase::StarbaseConfig;
use crate::venue::starbase::{Options, Starbase};

/// Where datagrams and the time come from.
trait Input: Send {
    /// A socket has an event.
    fn on_ready(&mut self, socket: usize, core: &mut Core, publisher: &mut Publisher) -> usize;

    /// Called on every turn.
    fn resume(&mut self, core: &mut Core, publisher: &mut Publisher) -> usize;

    /// Called about every millisecond.
    fn chores(&mut self, core: &mut Core, publisher: &mut Publisher);

    /// Whether a datagram may be waiting that no event will announce.
    fn needs_every_turn(&self) -> bool;

    /// Its sockets, if it has any.
    fn schedule(&self) -> Option<&ReadSchedule>;
}

/// The protocol, and the way out for its counters and notices.
struct Core {
    protocol: Starbase,
    reporter: Reporter,
}

struct StarbaseFeed<I> {
    core: Core,
    input: I,
}

/// Opens the sockets or the capture, and reserves the books' memory.
pub(super) fn start(setup: Setup<'_>) -> anyhow::Result<Box<dyn Feed>> {
    let config = &setup.config.venues.starbase.clone().unwrap_or_default();
    let mut core = Core::new(config, &setup)?;
    Ok(match &setup.options.pcap {
        Some(capture) => {
            Box::new(StarbaseFeed { input: capture::Player::open(capture, config, &setup)?, core })
        }
        None => Box::new(StarbaseFeed { input: network::Network::open(config, &mut core, &setup)?, core }),
    })
}

impl Core {
    fn new(config: &StarbaseConfig, setup: &Setup<'_>) -> anyhow::Result<Self> {
        let options = Options {
            patterns: config.instruments.clone(),
            max_orders: config.max_orders,
            max_instruments: setup.publisher.writer.instrument_capacity(),
            gap_wait: config.gap_wait,
        };
        Ok(Self {
            protocol: Starbase::new(options),
            reporter: Reporter::start(setup.counters, setup.background)?,
        })
    }

    fn add_channel(&mut self, blocks: ChannelBlocks, gateways: usize, monotonic_ns: u64) {
        self.protocol.add_channel(gateways, monotonic_ns);
        self.reporter.add_channel(blocks);
    }
}

impl<I: Input> Feed for StarbaseFeed<I> {
    #[inline]
    fn on_ready(&mut self, socket: usize, publisher: &mut Publisher) -> usize {
        self.input.on_ready(socket, &mut self.core, publisher)
    }

    #[inline]
    fn resume(&mut self, publisher: &mut Publisher) -> usize {
        self.input.resume(&mut self.core, publisher)
    }

    fn chores(&mut self, publisher: &mut Publisher) {
        self.input.chores(&mut self.core, publisher);
        self.core.reporter.share(&mut self.core.protocol);
    }

    fn needs_every_turn(&self) -> bool {
        self.core.protocol.is_busy() || self.input.needs_every_turn()
    }

    fn schedule(&self) -> Option<&ReadSchedule> {
        self.input.schedule()
    }

    fn begin_refresh(
        &mut self,
        instrument: InstrumentId,
        form: BookForm,
        publisher: &mut Publisher,
    ) -> Refresh {
        self.core.protocol.begin_refresh(instrument, form, publisher.wall_ns())
    }

    fn continue_refresh(&mut self, max_records: usize, publisher: &mut Publisher) -> bool {
        self.core.protocol.continue_refresh(max_records, publisher)
    }

    fn shut_down(&mut self, _publisher: &mut Publisher) {
        self.core.reporter.share(&mut self.core.protocol);
    }
}
