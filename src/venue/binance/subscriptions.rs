//! The requests that subscribe to streams.

use crate::feed::{Stream, Subscription};

/// Larger requests have been seen to fail without a reply.
const STREAMS_PER_REQUEST: usize = 200;
/// The same, for long names.
const REQUEST_BYTES: usize = 6_000;

/// What follows `@` in a subscription, and what the configuration calls the stream.
pub const fn stream_name(stream: Stream) -> &'static str {
    match stream {
        Stream::BestBidAsk => "bestBidAsk",
        Stream::Trade => "trade",
        Stream::Depth => "depth",
        Stream::Depth20 => "depth20",
    }
}

/// The SUBSCRIBE requests of one shard. Their ids count from 1.
pub fn requests(symbols: &[&str], streams: &[Stream]) -> Vec<Subscription> {
    let (mut batches, mut bytes) = (Vec::<Vec<String>>::new(), 0);
    for symbol in symbols {
        for name in
            streams.iter().map(|&stream| format!("{}@{}", symbol.to_ascii_lowercase(), stream_name(stream)))
        {
            let written_bytes = name.len() + r#""","#.len();
            bytes += written_bytes;
            match batches.last_mut() {
                Some(batch) if batch.len() < STREAMS_PER_REQUEST && bytes <= REQUEST_BYTES => {
                    batch.push(name)
                }
                _ => {
                    batches.push(vec![name]);
                    bytes = written_bytes;
                }
            }
        }
    }
    let request =
        |(id, names): (u64, _)| serde_json::json!({"method": "SUBSCRIBE", "params": names, "id": id});
    (1..).zip(batches).map(|batch| Subscription { text: request(batch).to_string(), acks: 1 }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requests(symbols: &[&str], streams: &[Stream]) -> Vec<String> {
        super::requests(symbols, streams).into_iter().map(|request| request.text).collect()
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
        for (name, batches) in [("BTCUSDT".into(), 6), ("X".repeat(128), 24)] {
            let requests = requests(&[name.as_str(); 256], &Stream::ALL);
            let counts = Vec::from_iter(requests.iter().map(|request| request.matches('@').count()));
            assert_eq!((counts.len(), counts.iter().sum()), (batches, 1024));
            assert!(counts.iter().all(|&count| count <= 200));
            assert!(requests.iter().all(|request| request.len() < REQUEST_BYTES + 50));
        }
    }
}
