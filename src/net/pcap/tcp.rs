//! Puts TCP segments in order, drops repeats, and reports what the capture lost.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;

use super::packet::TcpHeader;
use super::{Error, Payload};

/// Past this much waiting behind holes, the holes are taken to be lost.
const MAX_HELD_BYTES: usize = 16 << 20;
/// Charged for each held segment, so that tiny ones are bounded too.
const SEGMENT_OVERHEAD_BYTES: usize = 256;
const MAX_FLOWS: usize = 1 << 18;

/// A payload and its bytes. While it is held, `missing` is what the snap length cut off its end.
type HeldSegment = (Payload<'static>, Vec<u8>);

#[derive(Default)]
pub struct Reassembler {
    flows: BTreeMap<(SocketAddr, SocketAddr), Flow>,
    held_bytes: usize,
    ready: VecDeque<HeldSegment>,
}

/// One direction of a connection.
struct Flow {
    /// The sequence number at offset 0.
    first_sequence: u32,
    /// The offset of the next byte to deliver.
    next: u64,
    /// Segments that came early, by offset.
    held: BTreeMap<u64, HeldSegment>,
}

impl Reassembler {
    pub fn push(
        &mut self,
        mut payload: Payload<'static>,
        header: TcpHeader,
        bytes: &[u8],
    ) -> Result<(), Error> {
        let length = bytes.len() as u64 + payload.missing;
        if header.is_reset || (length == 0 && !header.is_syn) {
            return Ok(());
        }
        if self.flows.len() == MAX_FLOWS {
            return Err(Error::TooManyConnections);
        }
        let sequence = header.sequence.wrapping_add(header.is_syn.into());
        let fresh = || Flow { first_sequence: sequence, next: 0, held: BTreeMap::new() };
        let flow = self.flows.entry((payload.source, payload.destination)).or_insert_with(fresh);
        if header.is_syn && sequence != flow.first_sequence {
            self.held_bytes -= flow.deliver(u64::MAX, &mut self.ready);
            *flow = fresh();
        }

        // Sequence numbers wrap, so a segment is placed by its distance from the next byte.
        let ahead = sequence.wrapping_sub(flow.first_sequence.wrapping_add(flow.next as u32)) as i32;
        let repeated = if ahead < 0 { u64::from(ahead.unsigned_abs()) } else { 0 };
        if repeated >= length {
            return Ok(());
        }
        let bytes = bytes.get(repeated as usize..).unwrap_or_default();
        payload.offset = flow.next + ahead.max(0) as u64;
        payload.missing = length - repeated - bytes.len() as u64;
        if flow.held.get(&payload.offset).is_none_or(|(_, held)| held.len() < bytes.len()) {
            self.held_bytes += bytes.len() + SEGMENT_OVERHEAD_BYTES;
            self.held_bytes -=
                flow.held.insert(payload.offset, (payload, bytes.to_vec())).as_ref().map_or(0, cost);
        }
        self.held_bytes -= flow.deliver(0, &mut self.ready);
        if self.held_bytes > MAX_HELD_BYTES {
            self.flush_across_holes();
        }
        Ok(())
    }

    /// Delivers all that is held.
    pub fn flush_across_holes(&mut self) {
        for flow in self.flows.values_mut() {
            self.held_bytes -= flow.deliver(u64::MAX, &mut self.ready);
        }
    }

    pub fn pop(&mut self) -> Option<HeldSegment> {
        self.ready.pop_front()
    }
}

impl Flow {
    /// Delivers held segments across holes of up to `max_hole` bytes. Returns the cost that is freed.
    fn deliver(&mut self, max_hole: u64, ready: &mut VecDeque<HeldSegment>) -> usize {
        let mut freed = 0;
        while let Some(first) =
            self.held.first_entry().filter(|first| first.key().saturating_sub(self.next) <= max_hole)
        {
            freed += cost(first.get());
            let (payload, mut bytes) = first.remove();
            let captured_end = payload.offset + bytes.len() as u64;
            if captured_end > self.next && !bytes.is_empty() {
                bytes.drain(..self.next.saturating_sub(payload.offset) as usize);
                let offset = payload.offset.max(self.next);
                ready.push_back((Payload { offset, missing: offset - self.next, ..payload }, bytes));
                self.next = captured_end;
            }
            let end = captured_end + payload.missing;
            if end > self.next {
                ready.push_back((Payload { offset: end, missing: end - self.next, ..payload }, Vec::new()));
                self.next = end;
            }
        }
        freed
    }
}

fn cost((_, bytes): &HeldSegment) -> usize {
    bytes.len() + SEGMENT_OVERHEAD_BYTES
}
