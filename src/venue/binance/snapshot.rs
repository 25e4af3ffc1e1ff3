//! `GET /api/v3/depth`, in JSON: a pinned SBE version of the REST schema would expire within a year.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use crate::feed::{Book, RestSnapshots, SnapshotError, SnapshotRequest, SnapshotWeights};

/// The call, and what it costs.
pub const SNAPSHOTS: RestSnapshots = RestSnapshots {
    weights: SnapshotWeights(&[(100, 5), (500, 25), (1000, 50), (5000, 250)]),
    probe_depth: 1,
    path,
    parse,
};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Body<'a> {
    last_update_id: i64,
    #[serde(borrow)]
    bids: Vec<[&'a str; 2]>,
    #[serde(borrow)]
    asks: Vec<[&'a str; 2]>,
}

fn path(request: &SnapshotRequest, symbol: &str) -> String {
    format!("/api/v3/depth?symbol={}&limit={}", utf8_percent_encode(symbol, NON_ALPHANUMERIC), request.depth)
}

fn parse(request: &SnapshotRequest, body: &[u8]) -> Result<Box<Book>, SnapshotError> {
    let body: Body<'_> =
        serde_json::from_slice(body).map_err(|error| SnapshotError::Shape(error.to_string()))?;
    request.build_book(body.last_update_id, &body.bids, &body.asks)
}
