//! What every peer is given: the engine's way of reading a socket, its clock and its ring.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::io::{self, Read, Write};
use std::net::TcpStream;

use rustix::net::{RecvFlags, recv};
use spinfeed::internals::emit::{Origin, Sink};
use spinfeed::internals::engine::Publisher;
use spinfeed::internals::shm::Writer;
use spinfeed::internals::venue::binance::codec_generated::BestBidAskStreamEvent;
use spinfeed::market::{InstrumentId, Record};

/// As in the engine.
const CLOCK_ANCHOR_INTERVAL_NS: i64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reading {
    /// An ordinary `recv`, which is how every peer is shipped.
    Plain,
    /// Peek, publish, and only then take the bytes and so acknowledge them.
    Peek,
}

/// A peer's job: decode a message, stamp it, and write it to the same ring as the engine's.
///
/// It is spared the rest of the engine's: finding the symbol, checking the sequence, keeping histograms.
pub struct Quotes {
    publisher: RefCell<Publisher>,
    recv_ns: Cell<i64>,
    anchor_at_ns: Cell<i64>,
}

/// A non-blocking socket that a peer spins on directly, and that notes when each read returns.
pub struct PeerSocket<'a> {
    socket: TcpStream,
    reading: Reading,
    peeked_bytes: usize,
    quotes: &'a Quotes,
}

impl Quotes {
    pub fn new(writer: Writer) -> Self {
        Self { publisher: Publisher::new(writer).into(), recv_ns: 0.into(), anchor_at_ns: 0.into() }
    }

    /// A read has brought bytes.
    #[inline]
    pub fn begin_read(&self) {
        self.recv_ns.set(self.publisher.borrow_mut().begin_read(None));
    }

    /// A read has brought nothing, so there is time to keep the clock true.
    #[inline]
    pub fn idle(&self) {
        super::pause::safe_point();
        let mut publisher = self.publisher.borrow_mut();
        if publisher.wall_ns() >= self.anchor_at_ns.get() {
            publisher.anchor_clock();
            self.anchor_at_ns.set(publisher.wall_ns() + CLOCK_ANCHOR_INTERVAL_NS);
        }
    }

    /// Publishes a Binance quote.
    #[inline]
    pub fn publish(&self, payload: &[u8]) {
        let quote = BestBidAskStreamEvent::decode(payload).expect("the venue sends only quotes");
        self.publish_record(|recv_ns| {
            let origin = Origin {
                instrument: InstrumentId(0),
                price_exponent: quote.price_exponent(),
                qty_exponent: quote.qty_exponent(),
                event_ns: quote.event_time() * 1_000,
                recv_ns,
            };
            let (bid, ask) = ((quote.bid_price(), quote.bid_qty()), (quote.ask_price(), quote.ask_qty()));
            origin.bbo(quote.book_update_id(), bid, ask)
        });
    }

    /// Publishes the record that `build` makes of the read's time.
    #[inline]
    pub fn publish_record(&self, build: impl FnOnce(i64) -> Record) {
        let mut publisher = self.publisher.borrow_mut();
        // So that each message gets its own publish time.
        publisher.continue_read(None);
        publisher.publish(build(self.recv_ns.get()));
    }
}

impl<'a> PeerSocket<'a> {
    pub fn new(socket: TcpStream, reading: Reading, quotes: &'a Quotes) -> Self {
        Self { socket, reading, peeked_bytes: 0, quotes }
    }
}

impl Read for PeerSocket<'_> {
    /// Whoever asks for more has published what it was given before.
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.peeked_bytes > 0 {
            let count = self.peeked_bytes.min(buffer.len());
            self.peeked_bytes -= recv(&self.socket, &mut buffer[..count], RecvFlags::TRUNC)?.0;
        }
        let peeks = self.reading == Reading::Peek;
        let flags = if peeks { RecvFlags::PEEK } else { RecvFlags::empty() };
        let (count, _) = recv(&self.socket, buffer, flags).inspect_err(|_| self.quotes.idle())?;
        self.quotes.begin_read();
        self.peeked_bytes = if peeks { count } else { 0 };
        Ok(count)
    }
}

impl Write for PeerSocket<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for PeerSocket<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket.fmt(f)
    }
}
