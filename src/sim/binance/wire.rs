//! Market events as SBE messages.

use super::market::{Body, Event, Level};

/// The version of the stream schema to speak.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Schema {
    /// 1:0, as published.
    #[default]
    Current,
    /// An imagined 1:1, with fields appended to every root block and group entry.
    Newer,
}

impl Event<'_> {
    /// Appends the payload of the event's binary frame to `out`.
    pub fn encode(&self, schema: Schema, out: &mut Vec<u8>) {
        let extra: &[u8] = if schema == Schema::Newer { &[0xA5; 5] } else { &[] };
        let longer = |length: u16| length + extra.len() as u16;
        let words = |out: &mut Vec<u8>, words: &[i64]| words.iter().for_each(|w| out.extend(w.to_le_bytes()));
        let root = |out: &mut Vec<u8>, template: u16, ids: &[i64], rest: &[i64]| {
            let length = longer(10 + 8 * (ids.len() + rest.len()) as u16);
            for field in [length, template, 1, u16::from(schema == Schema::Newer)] {
                out.extend(field.to_le_bytes());
            }
            words(out, &[self.time_us]);
            words(out, ids);
            out.extend([self.listing.price_exponent as u8, self.listing.qty_exponent as u8]);
            words(out, rest);
            out.extend(extra);
        };
        let sides = |out: &mut Vec<u8>, sides: [&[Level]; 2]| {
            for levels in sides {
                out.extend(longer(16).to_le_bytes());
                out.extend((levels.len() as u16).to_le_bytes());
                for level in levels {
                    words(out, &[level.price, level.qty]);
                    out.extend(extra);
                }
            }
        };
        match self.body {
            Body::Trades(trades) => {
                root(out, 10000, &[self.time_us], &[]);
                out.extend(longer(25).to_le_bytes());
                out.extend((trades.len() as u32).to_le_bytes());
                for trade in trades {
                    words(out, &[trade.id, trade.price, trade.qty]);
                    out.push(trade.buyer_is_maker.into());
                    out.extend(extra);
                }
            }
            Body::Quote { update_id, bid, ask } => {
                root(out, 10001, &[update_id], &[bid.price, bid.qty, ask.price, ask.qty]);
            }
            Body::Depth20 { update_id, bids, asks } => {
                root(out, 10002, &[update_id], &[]);
                sides(out, [bids, asks]);
            }
            Body::Diff { first_id, last_id, bids, asks } => {
                root(out, 10003, &[first_id, last_id], &[]);
                sides(out, [bids, asks]);
            }
        }
        out.push(self.listing.name.len() as u8);
        out.extend(self.listing.name.as_bytes());
    }
}

/// A well-formed message of the stream schema, with a template id that it does not define.
pub fn unknown_template() -> Vec<u8> {
    let (block_length, template, schema, version) = (8_u16, 10_099, 1, 0);
    let header = [block_length, template, schema, version].map(u16::to_le_bytes);
    [header.as_flattened(), &[0xA5; 8], b"\x07UNKNOWN"].concat()
}
