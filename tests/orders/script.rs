//! A gateway played by the test, whose frames are laid out by hand and not by the codec.

use spinfeed::orders::{Event, Options, RequestId, Session};

use crate::rig::{START_NS, assert_events};

pub const LOGON_CONF: u16 = 2;
pub const LOGGED_OUT: u16 = 5;
pub const HEARTBEAT: u16 = 10;
pub const TEST_REQUEST: u16 = 11;
pub const RESEND_REQUEST: u16 = 20;
pub const REJECT: u16 = 30;

pub struct Script {
    pub session: Session,
    pub now_ns: i64,
}

/// A frame from the session.
#[derive(Debug, PartialEq)]
pub struct Sent {
    pub type_id: u16,
    pub sequence: i64,
    pub body: Vec<u8>,
}

pub fn words(values: &[i64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn decimal72(mantissa: i64, exponent: i8) -> Vec<u8> {
    [words(&[mantissa]), vec![exponent as u8]].concat()
}

pub fn text(words: &str) -> Vec<u8> {
    [&[words.len() as u8], words.as_bytes()].concat()
}

pub fn group(entry_bytes: u16, entries: &[Vec<u8>]) -> Vec<u8> {
    [&entry_bytes.to_le_bytes()[..], &(entries.len() as u16).to_le_bytes(), &entries.concat()].concat()
}

pub fn frame(type_id: u16, version: u16, sequence: i64, body: &[u8]) -> Vec<u8> {
    let halves = [0xDB, 32 + body.len() as u16, type_id, version].map(u16::to_le_bytes).concat();
    [&halves, &words(&[sequence, 0, START_NS]), body].concat()
}

pub fn resent(mut frame: Vec<u8>) -> Vec<u8> {
    frame[1] = 1;
    frame
}

pub fn logon_conf(sequence: i64, version: u8) -> Vec<u8> {
    frame(LOGON_CONF, 12, sequence, &[5, 0, 0, 0, version, 0])
}

pub fn gap_fill(sequence: i64, next: i64) -> Vec<u8> {
    frame(21, 1, sequence, &words(&[next]))
}

pub fn reject(sequence: i64, refused: i64) -> Vec<u8> {
    frame(REJECT, 1, sequence, &[words(&[refused]), vec![4], text("")].concat())
}

/// An OrderFilled with one fill for each match id.
pub fn filled(sequence: i64, match_ids: &[i64]) -> Vec<u8> {
    let fill = |&id: &i64| [words(&[1, 2, 3, id, 4]), decimal72(5, 0), decimal72(5, 0), vec![1, 0]].concat();
    let fills: Vec<_> = match_ids.iter().map(fill).collect();
    frame(300, 22, sequence, &[words(&[START_NS, 9]), group(60, &fills), group(34, &[])].concat())
}

/// An AmendOrderResponse for order 5, with a fill and a leg for each match id.
pub fn amended(sequence: i64, request: RequestId, client_order_id: i64, match_ids: &[i64]) -> Vec<u8> {
    let root =
        [words(&[START_NS, 9, client_order_id, request.0, 5, 6, 7]), decimal72(5, 0).repeat(3)].concat();
    let fills: Vec<_> = match_ids.iter().map(|&id| [words(&[id, 7]), decimal72(1, 0)].concat()).collect();
    let leg = |&id: &i64| [words(&[id, 8, 7]), decimal72(1, 0), vec![1]].concat();
    let legs: Vec<_> = match_ids.iter().map(leg).collect();
    frame(
        210,
        1,
        sequence,
        &[root, words(&[START_NS]), vec![1, 0x80], group(25, &fills), group(34, &legs)].concat(),
    )
}

impl Script {
    pub fn connecting(options: Options) -> Self {
        let mut session = Session::new(options).unwrap();
        session.connected(START_NS);
        Self { session, now_ns: START_NS }
    }

    /// Logged on, with a heartbeat interval of 5 s. The gateway's next number follows `sequence`.
    pub fn ready(options: Options, sequence: i64) -> Self {
        let mut script = Self::connecting(options);
        script.sent();
        assert_events!(script.hear(&logon_conf(sequence, 23)), [Event::Ready { .. }]);
        script
    }

    pub fn hear(&mut self, bytes: &[u8]) -> Vec<Event> {
        assert_eq!(self.session.receive(bytes), bytes.len());
        self.wait(0)
    }

    pub fn wait(&mut self, duration_ns: i64) -> Vec<Event> {
        self.now_ns += duration_ns;
        std::iter::from_fn(|| self.session.poll(self.now_ns)).collect()
    }

    pub fn sent(&mut self) -> Vec<Sent> {
        let mut frames = Vec::new();
        while let bytes @ [0xDB, 0, length_low, length_high, type_low, type_high, ..] = self.session.output()
        {
            let length = u16::from_le_bytes([*length_low, *length_high]).into();
            frames.push(Sent {
                type_id: u16::from_le_bytes([*type_low, *type_high]),
                sequence: i64::from_le_bytes(bytes[8..16].try_into().unwrap()),
                body: bytes[32..length].to_vec(),
            });
            self.session.written(length);
        }
        assert_eq!(self.session.output(), [0; 0]);
        frames
    }

    /// The first and last number of each resend request in the output.
    pub fn resend_requests(&mut self) -> Vec<[i64; 2]> {
        let requests = self.sent().into_iter().filter(|frame| frame.type_id == RESEND_REQUEST);
        requests
            .map(|it| [0, 8].map(|at| i64::from_le_bytes(it.body[at..at + 8].try_into().unwrap())))
            .collect()
    }

    pub fn sent_types(&mut self) -> Vec<u16> {
        self.sent().iter().map(|frame| frame.type_id).collect()
    }
}
