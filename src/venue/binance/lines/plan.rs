//! Which connection carries which streams, and the requests that subscribe to them.

use std::ops::Range;

use crate::venue::binance::Stream;
use crate::venue::binance::limits::{REQUEST_BYTES, STREAMS_PER_CONNECTION, STREAMS_PER_REQUEST};

/// Deals symbols into as few shards as the venue's limit allows, of nearly equal size.
/// A symbol's streams stay together, so that one connection's fate is the whole symbol's.
pub fn shards(symbols: usize, streams: usize) -> Vec<Range<usize>> {
    let count = symbols.div_ceil(STREAMS_PER_CONNECTION / streams);
    (0..count).map(|shard| shard * symbols / count..(shard + 1) * symbols / count).collect()
}

/// The SUBSCRIBE requests of one shard. Their ids count from 1.
pub fn requests<'a>(symbols: impl Iterator<Item = &'a str>, streams: &[Stream]) -> Vec<String> {
    let (mut batches, mut bytes) = (Vec::<Vec<String>>::new(), 0);
    for symbol in symbols {
        for name in streams.iter().map(|stream| format!("{}@{}", symbol.to_ascii_lowercase(), stream.name()))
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
    (1..).zip(batches).map(|batch| request(batch).to_string()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_are_as_few_as_the_limit_allows() {
        assert_eq!(shards(256, 4), vec![0..256; 1]);
        assert_eq!(shards(257, 4), [0..128, 128..257]);
        assert_eq!(shards(683, 3), [0..227, 227..455, 455..683]);
    }

    #[test]
    fn names_are_lowered_and_escaped() {
        let requests = requests(["币安人生USDT", "A\"É"].into_iter(), &[Stream::BestBidAsk]);
        let wanted =
            r#"{"method":"SUBSCRIBE","params":["币安人生usdt@bestBidAsk","a\"É@bestBidAsk"],"id":1}"#;
        assert_eq!(requests, [wanted]);
    }

    #[test]
    fn batches_are_bounded_in_count_and_in_bytes() {
        for (name, batches) in [("BTCUSDT".into(), 6), ("X".repeat(128), 24)] {
            let requests = requests([name.as_str(); 256].into_iter(), &Stream::ALL);
            let counts = Vec::from_iter(requests.iter().map(|request| request.matches('@').count()));
            assert_eq!((counts.len(), counts.iter().sum()), (batches, 1024));
            assert!(counts.iter().all(|&count| count <= 200));
            assert!(requests.iter().all(|request| request.len() < REQUEST_BYTES + 50));
        }
    }
}
