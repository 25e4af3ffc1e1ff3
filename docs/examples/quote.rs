//! Joins the best bid in BTC-PERPETUAL, follows its place in the queue, and stops when it is filled.
//!
//! ```sh
//! spinfeed sim starbase --port 4210 --dir sim
//! spinfeed run --config sim/sim-starbase.yaml
//! cargo run --example quote -- 127.0.0.1:4210
//! ```

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use spinfeed::client::{self, OrderBook, Poll};
use spinfeed::market::{Decimal, Level, Side};
use spinfeed::orders::{
    self, Amend, ClientOrderId, Event, NewOrder, OrderRejectReason, PostOnly, Refusal, Request, SendError,
    VenueId,
};

const SYMBOL: &str = "BTC-PERPETUAL";
/// In dollars, which is this instrument's quantity asset.
const QTY: Decimal = Decimal::new(100, 0);

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    let mut arguments = std::env::args().skip(1);
    let gateway = arguments.next().ok_or("usage: quote GATEWAY_ADDRESS [CONTROL_SOCKET]")?.parse()?;
    let socket = arguments.next().map_or_else(client::default_socket_path, PathBuf::from);
    run(gateway, &socket, &mut std::io::stdout())
}

/// Whatever makes it return, the connection closes and the venue cancels what is left of the order.
pub fn run(gateway: SocketAddr, socket: &Path, out: &mut impl Write) -> Outcome {
    if !gateway.ip().is_loopback() {
        return Err(
            "this example has no risk checks, so it trades only with the simulator on loopback".into()
        );
    }
    let mut market = client::Options::new().orders(true).attach(socket)?;
    // Starbase announces its instruments with its first snapshots.
    let instrument = loop {
        read(&mut market)?;
        if let Some(instrument) = market.find(SYMBOL) {
            break instrument;
        }
    };
    let key = orders::Options::new("example", "simulated").cancel_on_disconnect(true);
    let mut gateway = orders::Client::connect(gateway, key)?;
    let mut bid = Bid {
        instrument: VenueId(instrument.venue_id().ok_or("the engine is not reading Starbase")?),
        id: ClientOrderId(SystemTime::UNIX_EPOCH.elapsed()?.as_micros().try_into()?),
        resting: None,
        ahead: None,
    };
    loop {
        read(&mut market)?;
        while let Some(event) = gateway.poll() {
            if bid.is_filled_by(event, out)? {
                return Ok(());
            }
        }
        match market.orders(instrument.id()) {
            Some(book) => bid.follow(book, &mut gateway, out)?,
            None if bid.resting.is_some() => return Err("the book can no longer be trusted".into()),
            None => {}
        }
    }
}

/// Catches up with the ring, which keeps the book current.
fn read(market: &mut client::Client) -> Outcome {
    loop {
        match market.poll() {
            Poll::Record(_) => {}
            Poll::Idle => break,
            trouble => return Err(format!("market data stopped: {trouble:?}").into()),
        }
    }
    // On a core of its own, a strategy would spin instead.
    std::thread::yield_now();
    Ok(())
}

struct Bid {
    instrument: VenueId,
    id: ClientOrderId,
    /// The venue's id for the order, and its price.
    resting: Option<(i64, Decimal)>,
    ahead: Option<Decimal>,
}

impl Bid {
    /// Keeps the order at the best bid, with one request in flight at a time.
    fn follow(&mut self, book: &OrderBook, gateway: &mut orders::Client, out: &mut impl Write) -> Outcome {
        // Order entry and market data know an order by the same id, but either may be the first to show an amend.
        let shown = self.resting.filter(|&(id, price)| book.order(id).is_some_and(|it| it.price == price));
        let ahead = shown.and_then(|(id, _)| book.qty_ahead(id));
        if let Some(qty) = ahead.filter(|_| ahead != self.ahead) {
            writeln!(out, "{qty} ahead in the queue")?;
            self.ahead = ahead;
        }
        let (Some(best), 0) = (book.levels(Side::Buy).next(), gateway.session().in_flight()) else {
            return Ok(());
        };
        let terms = Level { price: best.price, qty: QTY };
        let request: Request = match self.resting {
            None => NewOrder::limit(self.instrument, self.id, Side::Buy, terms)
                .post_only(PostOnly::Reprice)
                .into(),
            Some((_, price)) if price < best.price => {
                Amend::new(self.instrument, self.id, terms).post_only(PostOnly::Reprice).into()
            }
            Some(_) => return Ok(()),
        };
        match gateway.send(request) {
            Ok(_) | Err(SendError::NotReady(_) | SendError::RateLimited { .. }) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    fn is_filled_by(&mut self, event: Event, out: &mut impl Write) -> Outcome<bool> {
        match event {
            Event::Ready { .. } => writeln!(out, "logged on")?,
            Event::Order(order) => {
                let price = order.price.ok_or("a limit order has no price")?;
                writeln!(out, "order {} bids {} at {}", order.order_id, order.qty, price.trimmed())?;
                (self.resting, self.ahead) = (Some((order.order_id, price)), None);
            }
            Event::Fill(fill) => {
                writeln!(out, "bought {} at {}", fill.qty, fill.price.trimmed())?;
                return Ok(fill.completes_order);
            }
            Event::Rejected(refused) if refused.reason == Refusal::Amend(OrderRejectReason::RateLimit) => {}
            Event::Disconnected(cause) => return Err(cause.into()),
            other => return Err(format!("giving up after {other:?}").into()),
        }
        Ok(false)
    }
}
