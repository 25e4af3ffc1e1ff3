//! What a playlist yields.

use crate::market::Record;
use crate::tape::format::FileHeader;

/// What comes next in the stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// What follows is from this engine, with instrument ids and sequence numbers of its own. It comes first.
    Engine(FileHeader),
    /// Some records; never none.
    Records(Vec<Record>),
}
