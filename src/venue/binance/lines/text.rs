//! The venue's text messages: replies, errors and the notice of a shutdown.

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::venue::binance::limits::TEXT_BYTES;

/// What a text message says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Text {
    /// The request with this id succeeded.
    Accepted(u64),
    /// A request failed. The venue often leaves out which.
    Rejected,
    /// The server is about to go away.
    Shutdown,
    /// Anything else.
    Other,
}

/// Errors come flat or under `error`, and events bare or under `data`.
#[derive(Deserialize)]
struct Fields<'a> {
    id: Option<u64>,
    code: Option<IgnoredAny>,
    error: Option<IgnoredAny>,
    e: Option<&'a str>,
    #[serde(borrow)]
    data: Option<Event<'a>>,
}

#[derive(Deserialize)]
struct Event<'a> {
    e: Option<&'a str>,
}

impl Text {
    /// Allocates nothing for a reply of success or a shutdown.
    pub fn parse(text: &str) -> Self {
        let parsed = (text.len() <= TEXT_BYTES).then(|| serde_json::from_str::<Fields<'_>>(text).ok());
        let Some(fields) = parsed.flatten() else { return Self::Other };
        if fields.code.is_some() || fields.error.is_some() {
            return Self::Rejected;
        }
        match fields.e.or(fields.data.and_then(|event| event.e)) {
            Some("serverShutdown") => Self::Shutdown,
            Some(_) => Self::Other,
            None => fields.id.map_or(Self::Other, Self::Accepted),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_that_the_venue_uses_is_understood() {
        for (text, meaning) in [
            (r#"{"result": null, "id": 7}"#, Text::Accepted(7)),
            (r#"{"code":2,"msg":"Invalid request"}"#, Text::Rejected),
            (r#"{"error":{"code":4,"msg":"Too many subscriptions"},"id":1}"#, Text::Rejected),
            (r#"{"e":"serverShutdown","E":1770123456789}"#, Text::Shutdown),
            (r#"{"stream":"!serverShutdown","data":{"e":"serverShutdown","E":1}}"#, Text::Shutdown),
            (r#"{"e":"somethingNew","id":1}"#, Text::Other),
            (r#"{"result":null,"id":null}"#, Text::Other),
            ("<html>", Text::Other),
        ] {
            assert_eq!(Text::parse(text), meaning, "{text}");
        }
    }
}
