//! Shows each trade in one instrument against the book, and stands aside whenever there is no true book.
//!
//!     cargo run --example strategy -- BTCUSDT [SOCKET]

use std::error::Error;
use std::process::ExitCode;

use spinfeed::client::{End, Options, Poll, default_socket_path};
use spinfeed::market::Body;

fn main() -> ExitCode {
    run().inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut args = std::env::args().skip(1);
    let symbol = args.next().ok_or("usage: strategy SYMBOL [SOCKET]")?;
    let socket = args.next().map_or_else(default_socket_path, Into::into);
    let mut feed = Options::new().books(true).attach(socket)?;
    let instrument = feed.find(&symbol).ok_or(format!("the engine has no instrument {symbol}"))?;
    println!("watching {}, tick {}", instrument.symbol(), instrument.tick_size());

    let mut was_trading = false;
    loop {
        let trade = match feed.poll() {
            Poll::Record(record) => match record.body() {
                Body::Trade(trade) if record.instrument() == instrument.id() => Some(trade),
                _ => None,
            },
            Poll::Idle | Poll::Overrun { .. } | Poll::Stalled { .. } => None,
            Poll::Ended(End::Clean) => return Ok(()),
            Poll::Ended(End::Crashed) => return Err("the engine crashed".into()),
        };
        // After a venue's fault, an overrun or a stall there is no book, so one test covers them all.
        let top = feed.book(instrument.id()).and_then(|book| book.best_bid().zip(book.best_ask()));
        if top.is_some() != was_trading {
            was_trading = top.is_some();
            println!("{}", if was_trading { "trading" } else { "standing aside" });
        }
        if let (Some(trade), Some((bid, ask))) = (trade, top) {
            println!(
                "{} {} at {}, book {} / {}",
                trade.aggressor, trade.qty, trade.price, bid.price, ask.price
            );
        }
    }
}
