//! The requests that subscribe to streams.

use crate::feed::{Action, Stream, Subscription, SubscriptionBatch};

/// For the names in one request, which keeps the whole under 4,000 bytes. One of 4,089 has been seen to get no reply.
const NAMES_BYTES: usize = 3_900;

/// What follows `@` in a subscription, and what the configuration calls the stream.
pub const fn stream_name(stream: Stream) -> &'static str {
    match stream {
        Stream::BestBidAsk => "bestBidAsk",
        Stream::Trade => "trade",
        Stream::Depth => "depth",
        Stream::Depth20 => "depth20",
    }
}

/// `SUBSCRIBE` or `UNSUBSCRIBE` requests.
pub fn requests(batch: &SubscriptionBatch<'_>) -> Vec<Subscription> {
    let names = batch.instruments.iter().flat_map(|instrument| {
        let symbol = instrument.symbol().to_ascii_lowercase();
        batch.streams.iter().map(move |&stream| format!("{symbol}@{}", stream_name(stream)))
    });
    let (mut lists, mut bytes) = (Vec::<Vec<String>>::new(), 0);
    for name in names {
        let written_bytes = serde_json::Value::from(name.as_str()).to_string().len() + ",".len();
        bytes += written_bytes;
        match lists.last_mut() {
            Some(list) if list.len() < batch.streams_per_request && bytes <= NAMES_BYTES => list.push(name),
            _ => {
                lists.push(vec![name]);
                bytes = written_bytes;
            }
        }
    }
    let method = match batch.action {
        Action::Subscribe => "SUBSCRIBE",
        Action::Unsubscribe => "UNSUBSCRIBE",
    };
    let request = |(id, names): (u64, _)| serde_json::json!({"method": method, "params": names, "id": id});
    (batch.first_id..)
        .zip(lists)
        .map(|list| Subscription { text: request(list).to_string(), acks: 1 })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::emit::Definition;

    fn requests(symbols: &[&str], streams: &[Stream]) -> Vec<String> {
        let instruments =
            Vec::from_iter(symbols.iter().map(|symbol| Definition { symbol, ..<_>::default() }.build()));
        let instruments = &Vec::from_iter(&instruments);
        let batch = SubscriptionBatch {
            action: Action::Subscribe,
            instruments,
            streams,
            first_id: 1,
            streams_per_request: 200,
        };
        super::requests(&batch).into_iter().map(|request| request.text).collect()
    }

    #[test]
    fn names_are_lowered_and_escaped() {
        let requests = requests(&["币安人生USDT", "A\"É"], &[Stream::BestBidAsk]);
        let wanted =
            r#"{"method":"SUBSCRIBE","params":["币安人生usdt@bestBidAsk","a\"É@bestBidAsk"],"id":1}"#;
        assert_eq!(requests, [wanted]);
    }

    #[test]
    fn batches_are_bounded_in_count_and_in_bytes() {
        for (name, batches) in [("BTCUSDT".into(), 6), ("X".repeat(128), 37), ("\"".repeat(128), 74)] {
            let requests = requests(&[name.as_str(); 256], &Stream::ALL);
            let counts = Vec::from_iter(requests.iter().map(|request| request.matches('@').count()));
            assert_eq!((counts.len(), counts.iter().sum()), (batches, 1024));
            assert!(counts.iter().all(|&count| count <= 200));
            assert!(requests.iter().all(|request| request.len() < 4000));
        }
    }
}
