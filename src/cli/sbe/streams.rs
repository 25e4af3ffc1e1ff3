//! Input and output that keep a pipeline live: what is written is flushed whenever a read might wait.

use std::cell::RefCell;
use std::io::{self, BufRead, BufReader, BufWriter, Read, StdoutLock, Write};

use crate::sbe::json::MAX_MESSAGE_BYTES;

pub const CHUNK_BYTES: usize = 1 << 16;
/// Room for the longest message in hex, with a space after each byte.
const MAX_LINE_BYTES: usize = 3 * MAX_MESSAGE_BYTES;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

pub struct Output(RefCell<BufWriter<StdoutLock<'static>>>);

impl Output {
    pub fn stdout() -> Self {
        Self(RefCell::new(BufWriter::with_capacity(CHUNK_BYTES, io::stdout().lock())))
    }

    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.0.borrow_mut().write_all(bytes)
    }

    pub fn flush(&self) -> io::Result<()> {
        self.0.borrow_mut().flush()
    }

    /// `reader`, flushing this output before each read.
    pub fn flush_before_reads(&self, reader: impl Read) -> impl Read {
        FlushBeforeRead { reader, output: self }
    }
}

struct FlushBeforeRead<'o, R> {
    reader: R,
    output: &'o Output,
}

impl<R: Read> Read for FlushBeforeRead<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.output.flush()?;
        self.reader.read(buffer)
    }
}

/// A line that is not blank.
pub struct Line<'t> {
    /// From 1.
    pub number: u64,
    /// Of its first byte in the input.
    pub offset: u64,
    /// The error says that it was too long to keep.
    pub text: Result<&'t [u8], String>,
}

pub fn for_each_line(input: impl Read, mut handle: impl FnMut(Line) -> io::Result<()>) -> io::Result<()> {
    let mut input = BufReader::with_capacity(CHUNK_BYTES, input);
    let (mut buffer, mut offset) = (Vec::new(), 0);
    for number in 1.. {
        buffer.clear();
        let mut length = input.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut buffer)?;
        let text = match length {
            0 => break,
            MAX_LINE_BYTES if !buffer.ends_with(b"\n") => {
                length += input.skip_until(b'\n')?;
                Err(format!("the line is over {} MiB", MAX_LINE_BYTES >> 20))
            }
            _ => Ok(buffer.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&buffer).trim_ascii()),
        };
        if text != Ok(b"") {
            handle(Line { number, offset, text })?;
        }
        offset += length as u64;
    }
    Ok(())
}
