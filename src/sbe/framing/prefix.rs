//! Frames that begin with their length.

use super::split::{Split, first_bytes, frame};
use crate::sbe::json::Start;
use crate::sbe::schema::capacity;
use crate::sbe::wire::Slot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix {
    pub length: Slot,
    /// The bytes before the schema's header. Zero if the length is a member of that header.
    pub size: usize,
    /// The length counts the prefix as well as the message.
    pub is_inclusive: bool,
}

impl Prefix {
    pub(super) fn split(self, bytes: &[u8]) -> Split<'_> {
        let found = first_bytes(bytes, self.length_end()).and_then(|start| {
            let length = self.length.get_size(start).saturating_add(self.uncounted());
            frame(bytes, length, self.size.max(self.length_end()))
        });
        match found {
            Ok(frame) => Split::Frame {
                length: frame.len(),
                message: &frame[self.size..],
                start: Start::Header,
                header: None,
            },
            Err(other) => other,
        }
    }

    /// The prefix, zero but for the length, and then the message.
    pub(super) fn frame(self, message: Vec<u8>) -> Result<Vec<u8>, String> {
        let mut frame = [vec![0; self.size], message].concat();
        let (length, max) = ((frame.len() - self.uncounted()) as u64, capacity(self.length));
        if length > max {
            return Err(format!(
                "the message's length, {length}, is over the {max} that its prefix can hold"
            ));
        }
        if frame.len() < self.length_end() || self.length.get(&frame) != 0 {
            return Err("the length would overwrite the message; raise --prefix-size".to_owned());
        }
        self.length.put(&mut frame, length);
        Ok(frame)
    }

    fn uncounted(self) -> usize {
        if self.is_inclusive { 0 } else { self.size }
    }

    fn length_end(self) -> usize {
        match self.length {
            Slot::Le(offset, width) | Slot::Be(offset, width) => offset + width,
            Slot::Constant(_) | Slot::Absent => 0,
        }
    }
}
