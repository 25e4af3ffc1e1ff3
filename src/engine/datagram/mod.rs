//! The I/O driver for datagram feeds: it gives Starbase's state machine its datagrams, from the network or a capture.

mod capture;
mod drops;
mod handler;
mod input;
mod interfaces;
mod network;
mod rejoin;
mod reporter;
mod standby;
mod xdp;

use capture::CaptureInput;
pub use capture::CaptureOptions;
use handler::Handler;
use input::Input;
use network::NetworkInput;

use super::{Feed, Publisher, ReadSchedule, Setup};
use crate::market::InstrumentId;
use crate::market::emit::{BookForm, Refresh};
use crate::venue::starbase::StarbaseConfig;

struct DatagramFeed<I> {
    handler: Handler,
    input: I,
}

/// Fails as [`start`] would, without joining or attaching. An engine that `may_be_running` may hold the ports.
pub(super) fn check(
    config: &StarbaseConfig,
    capture: Option<&CaptureOptions>,
    may_be_running: bool,
) -> anyhow::Result<()> {
    match capture {
        Some(capture) => CaptureInput::check(capture, config),
        None => NetworkInput::check(config, may_be_running),
    }
}

/// Opens the sockets or the capture, and reserves the books' memory.
pub(super) fn start(
    config: &StarbaseConfig,
    capture: Option<&CaptureOptions>,
    setup: Setup<'_>,
) -> anyhow::Result<Box<dyn Feed>> {
    let mut handler = Handler::new(config, &setup)?;
    Ok(match capture {
        Some(capture) => {
            Box::new(DatagramFeed { input: CaptureInput::open(capture, config, &setup)?, handler })
        }
        None => Box::new(DatagramFeed { input: NetworkInput::open(config, &mut handler, &setup)?, handler }),
    })
}

impl<I: Input> Feed for DatagramFeed<I> {
    #[inline]
    fn on_ready(&mut self, socket: usize, publisher: &mut Publisher) -> usize {
        self.input.on_ready(socket, &mut self.handler, publisher)
    }

    #[inline]
    fn resume(&mut self, publisher: &mut Publisher) -> usize {
        self.input.resume(&mut self.handler, publisher)
    }

    fn on_timer(&mut self, publisher: &mut Publisher) {
        self.input.on_timer(&mut self.handler, publisher);
        self.handler.report();
    }

    fn needs_every_turn(&self) -> bool {
        self.handler.protocol.is_busy() || self.input.needs_every_turn()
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
        self.handler.protocol.begin_refresh(instrument, form, publisher.wall_ns())
    }

    fn continue_refresh(&mut self, max_records: usize, publisher: &mut Publisher) -> bool {
        self.handler.protocol.continue_refresh(max_records, publisher)
    }

    fn shut_down(&mut self, _publisher: &mut Publisher) {
        self.handler.report();
    }
}
