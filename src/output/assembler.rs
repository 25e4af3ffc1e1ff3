//! Puts events together again from their records.

use std::collections::HashMap;

use super::{Content, DepthLevels, Event};
use crate::market::emit::DefinitionParts;
use crate::market::{Flags, Instrument, InstrumentId, Kind, Record};

/// Several times the deepest book that an engine keeps. Only a damaged file could send more.
const MAX_LEVELS: usize = 1 << 22;

/// Records in, whole events out.
#[derive(Debug, Default)]
pub struct EventAssembler {
    instruments: HashMap<InstrumentId, Instrument>,
    /// The instrument that the last event delisted. Its definition is dropped once that event is done with.
    delisted: Option<InstrumentId>,
    definition: DefinitionParts,
    /// A large snapshot goes out in pieces, with other instruments' records in between.
    unfinished: HashMap<(InstrumentId, Kind), DepthLevels>,
    finished: DepthLevels,
}

impl EventAssembler {
    /// Takes the next record, and returns the event that it completes.
    ///
    /// `look_up` supplies the definitions that went by before the first record.
    pub fn push<'a>(
        &'a mut self,
        record: &'a Record,
        look_up: impl FnOnce(InstrumentId) -> Option<Instrument>,
    ) -> Option<Event<'a>> {
        let (id, seq) = (record.instrument(), record.seq());
        if let Some(delisted) = std::mem::replace(&mut self.delisted, record.is_delisting().then_some(id)) {
            self.instruments.remove(&delisted);
        }
        let content = match record.kind() {
            Kind::Unknown => return None,
            Kind::Loss => {
                self.reset();
                return Some(Event::without_instrument(seq, Content::Overrun(record.field(0) as u64)));
            }
            Kind::Instrument => {
                self.instruments.insert(id, self.definition.push(record)?);
                Content::Definition
            }
            Kind::Depth | Kind::Depth20 => {
                self.finished = self.assemble_levels(record)?;
                Content::Depth(record, &self.finished)
            }
            _ => Content::Record(record),
        };
        if !self.instruments.contains_key(&id) {
            self.instruments.extend(look_up(id).map(|instrument| (id, instrument)));
        }
        Some(Event { seq, instrument: self.instruments.get(&id), content })
    }

    /// Records were lost, so unfinished events will never be whole.
    pub fn reset(&mut self) {
        self.unfinished.clear();
        self.definition = DefinitionParts::default();
    }

    fn assemble_levels(&mut self, record: &Record) -> Option<DepthLevels> {
        let key = (record.instrument(), record.kind());
        let (mut levels, depth) = (self.unfinished.remove(&key), record.depth());
        if record.flags().contains(Flags::FIRST) {
            let fresh = levels.insert(std::mem::take(&mut self.finished));
            fresh.bids.clear();
            fresh.asks.clear();
            fresh.complete_to = [depth.bids_complete_to(), depth.asks_complete_to()];
        }
        let mut levels = levels.filter(|levels| levels.bids.len() + levels.asks.len() < MAX_LEVELS)?;
        levels.bids.extend(depth.bids());
        levels.asks.extend(depth.asks());
        if record.flags().contains(Flags::LAST) {
            return Some(levels);
        }
        self.unfinished.insert(key, levels);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Side;
    use crate::market::emit::{DepthEvent, MemorySink, Origin};

    fn depth(instrument: u32, levels: i64) -> Vec<Record> {
        let mut sink = MemorySink::default();
        let origin = Origin { instrument: InstrumentId(instrument), ..Origin::default() };
        let mut event = DepthEvent::new(origin, Kind::Depth, Flags::NONE, 1);
        (0..levels).for_each(|price| event.push(&mut sink, Side::Buy, (price, 1)));
        event.finish(&mut sink);
        sink.records
    }

    /// How many bids each depth event has.
    fn sizes(records: &[Record]) -> Vec<usize> {
        let mut events = EventAssembler::default();
        Vec::from_iter(records.iter().filter_map(|record| match events.push(record, |_| None)?.content {
            Content::Depth(_, levels) => Some(levels.bids.len()),
            _ => None,
        }))
    }

    #[test]
    fn interleaved_events_stay_apart() {
        let (long, short) = (depth(0, 9), depth(1, 5));
        assert_eq!(sizes(&[long[0], short[0], long[1], short[1], long[2]]), [5, 9]);
    }

    #[test]
    fn a_part_of_an_event_is_never_shown_as_the_whole() {
        let event = depth(0, 9);
        assert!(sizes(&event[1..]).is_empty());
        assert!(sizes(&[event[0], Origin::loss(1, 0), event[2]]).is_empty());
        assert_eq!(sizes(&[&event[..2], &depth(0, 2)].concat()), [2]);
    }
}
