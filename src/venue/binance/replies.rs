//! The venue's text messages: replies, errors and the warning of a shutdown.

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::feed::Reply;

/// A longer text message is not parsed.
const TEXT_BYTES: usize = 4 << 10;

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

/// Allocates nothing for a reply of success or a shutdown.
pub fn parse(text: &str) -> Reply {
    let parsed = (text.len() <= TEXT_BYTES).then(|| serde_json::from_str::<Fields<'_>>(text).ok());
    let Some(fields) = parsed.flatten() else { return Reply::Other };
    if fields.code.is_some() || fields.error.is_some() {
        return Reply::Rejected;
    }
    match fields.e.or(fields.data.and_then(|event| event.e)) {
        Some("serverShutdown") => Reply::Shutdown,
        Some(_) => Reply::Other,
        None => fields.id.map_or(Reply::Other, Reply::Accepted),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_that_the_venue_uses_is_understood() {
        for (text, meaning) in [
            (r#"{"result": null, "id": 7}"#, Reply::Accepted(7)),
            (r#"{"code":2,"msg":"Invalid request"}"#, Reply::Rejected),
            (r#"{"error":{"code":4,"msg":"Too many subscriptions"},"id":1}"#, Reply::Rejected),
            (r#"{"e":"serverShutdown","E":1770123456789}"#, Reply::Shutdown),
            (r#"{"stream":"!serverShutdown","data":{"e":"serverShutdown","E":1}}"#, Reply::Shutdown),
            (r#"{"e":"somethingNew","id":1}"#, Reply::Other),
            (r#"{"result":null,"id":null}"#, Reply::Other),
            ("<html>", Reply::Other),
        ] {
            assert_eq!(parse(text), meaning, "{text}");
        }
    }
}
