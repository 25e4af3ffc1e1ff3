//! REST requests and their replies, and the book that a snapshot's numbers make.

use std::time::Duration;

use super::book::Book;
use super::message::Exponents;
use super::refusal::Refusal;
use crate::market::{Decimal, RawLevel};

/// For an empty book whose streams have shown no scales yet.
const USUAL_EXPONENT: i8 = -8;

/// A snapshot to fetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SnapshotRequest {
    /// Tells its reply from those to other requests.
    pub id: u64,
    /// The symbol's position.
    pub symbol: usize,
    /// Levels a side.
    pub depth: u32,
    /// The scales of the symbol's streams, if a message has shown them.
    pub exponents: Option<Exponents>,
    /// What it is for.
    pub purpose: Purpose,
}

/// Why a snapshot is fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To build a book.
    Book,
    /// To extend the complete range of a live book.
    Extension,
    /// To learn whether a book has moved while this shard was silent.
    Shard(usize),
    /// To learn whether an idle symbol has moved, or what its latest values are.
    Symbol,
}

/// How a read of the definitions ended.
#[derive(Clone, Copy, Debug)]
pub struct CatalogReply {
    /// The weight that it took, or else the venue's refusal if that was the cause.
    pub outcome: Result<u32, Option<Refusal>>,
    /// A wait that the address's used weight calls for.
    pub pause: Option<Duration>,
}

/// How a request ended.
#[derive(Debug)]
pub struct SnapshotReply {
    /// The request.
    pub request: SnapshotRequest,
    /// The book, or else the venue's refusal if that was the cause.
    pub outcome: Result<Box<Book>, Option<Refusal>>,
    /// A wait that the address's used weight calls for.
    pub pause: Option<Duration>,
}

/// Why a reply is not a book.
#[derive(Debug, thiserror::Error)]
pub enum SnapshotError {
    /// It has another shape.
    #[error("the reply is not a depth snapshot: {0}")]
    Shape(String),
    /// A price or a quantity is malformed, negative or too large.
    #[error("the snapshot holds a number that is not an exact, non-negative 64-bit decimal")]
    Number,
}

impl SnapshotRequest {
    /// Builds the book from prices and quantities as text. Until a stream has shown the scales, they are taken from
    /// the decimal places that the numbers have.
    pub fn build_book(
        &self,
        update_id: i64,
        bids: &[[&str; 2]],
        asks: &[[&str; 2]],
    ) -> Result<Box<Book>, SnapshotError> {
        let parse_side = |side: &[[&str; 2]]| {
            Option::from_iter(side.iter().map(|[price, qty]| Some([price.parse().ok()?, qty.parse().ok()?])))
        };
        let (bids, asks): (Vec<[Decimal; 2]>, Vec<[Decimal; 2]>) =
            parse_side(bids).zip(parse_side(asks)).ok_or(SnapshotError::Number)?;
        let finest = |at: usize| bids.iter().chain(&asks).map(|level| level[at].exponent).min();
        let written = Exponents {
            price: finest(0).unwrap_or(USUAL_EXPONENT),
            qty: finest(1).unwrap_or(USUAL_EXPONENT),
        };
        let build = |exponents| {
            let sides = [mantissas(&bids, exponents)?, mantissas(&asks, exponents)?];
            Some(Book::new(update_id, exponents, [&sides[0], &sides[1]], self.depth as usize))
        };
        self.exponents.and_then(build).or_else(|| build(written)).map(Box::new).ok_or(SnapshotError::Number)
    }
}

fn mantissas(side: &[[Decimal; 2]], exponents: Exponents) -> Option<Vec<RawLevel>> {
    let level = |[price, qty]: &[Decimal; 2]| {
        Some((price.mantissa_at(exponents.price)?, qty.mantissa_at(exponents.qty).filter(|&qty| qty >= 0)?))
    };
    side.iter().map(level).collect()
}
