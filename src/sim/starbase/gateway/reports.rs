//! The gateway's messages, before they are numbered.

use crate::orders::codec::{self, RejectReason};
use crate::sbe::EncodeError;
use crate::sim::starbase::outcome::Fill;

/// The venue keeps messages with fills under this size. Totals stay right, and fills that do not fit are left out.
const MAX_FILL_BYTES: usize = 60_000;

#[derive(Clone)]
pub(super) struct Report {
    pub type_id: u16,
    /// The last version in which its type changed, capped at the session's.
    pub header_version: u16,
    pub body: Vec<u8>,
}

/// `report!(Heartbeat, version, fields)`, then each group or text as `.name(value)`.
macro_rules! report {
    ($message:ident, $version:expr, $fields:expr $(, .$part:ident($value:expr))* $(,)?) => {
        $crate::sim::starbase::gateway::reports::Report::new(codec::$message::TEMPLATE_ID, $version, |buffer, header_version| {
            $fields.encode_body(buffer, header_version)$(.and_then(|next| next.$part($value)))*
        })
    };
}
pub(super) use report;

impl Report {
    pub fn new(
        type_id: u16,
        version: u16,
        encode: impl FnOnce(&mut [u8], u16) -> Result<usize, EncodeError>,
    ) -> Self {
        let changed_in = match type_id {
            codec::OrderFilled::TEMPLATE_ID => 22,
            codec::NewOrderResponse::TEMPLATE_ID => 19,
            codec::CancelOrderResponse::TEMPLATE_ID => 16,
            codec::LogonConf::TEMPLATE_ID => 12,
            280..=283 => 10,
            codec::OrderPlaced::TEMPLATE_ID => 8,
            _ => 1,
        };
        let (header_version, mut buffer) = (version.min(changed_in), [0; MAX_FILL_BYTES + 2048]);
        let length = encode(&mut buffer, header_version).expect("groups are cut to fit");
        Self { type_id, header_version, body: buffer[..length].to_vec() }
    }

    pub fn is_session_message(&self) -> bool {
        self.type_id < codec::NewOrderRequest::TEMPLATE_ID
    }
}

/// How many of these fills one message can carry.
pub(super) fn fills_that_fit<'a>(fills: impl IntoIterator<Item = &'a Fill>) -> usize {
    let mut bytes = 0;
    let fits = |fill: &&Fill| {
        bytes += 33 + 34 * fill.legs.len();
        bytes <= MAX_FILL_BYTES
    };
    fills.into_iter().take_while(fits).count()
}

pub(super) fn logon_conf(heartbeat_seconds: u16, schema_version: u16) -> Report {
    let fields =
        codec::LogonConfFields { heartbeat_interval_seconds: heartbeat_seconds.into(), schema_version };
    report!(LogonConf, schema_version, fields)
}

pub(super) fn logged_out(reason: &str) -> Report {
    report!(LoggedOut, 1, codec::LoggedOutFields::default(), .reason(reason.as_bytes()))
}

pub(super) fn heartbeat(correlation_id: i64) -> Report {
    report!(Heartbeat, 1, codec::HeartbeatFields { correlation_id })
}

pub(super) fn test_request(correlation_id: i64) -> Report {
    report!(TestRequest, 1, codec::TestRequestFields { correlation_id })
}

pub(super) fn gap_fill(new_sequence_number: i64) -> Report {
    report!(GapFill, 1, codec::GapFillFields { new_sequence_number })
}

pub(super) fn reject(ref_sequence_number: i64, reason: RejectReason) -> Report {
    report!(Reject, 1, codec::RejectFields { ref_sequence_number, reason }, .details(b""))
}
