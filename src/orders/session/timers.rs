//! Heartbeats, and the timeouts on the gateway's messages.

use super::{Core, State};
use crate::orders::encode::with_type_id;
use crate::orders::{Cause, SECOND_NS, codec};

/// For the connection and the logon together, and for the logout.
const ANSWER_TIMEOUT_NS: i64 = 10 * SECOND_NS;
/// Resend requests that may go by without progress before the connection is given up.
const MAX_RESENDS_WITHOUT_PROGRESS: u32 = 3;

#[derive(Default)]
pub(super) struct Timers {
    /// The gateway's heartbeat interval.
    pub interval_ns: i64,
    /// When the logon or logout was sent, or a recovery last made progress.
    pub waiting_since_ns: i64,
    resends_without_progress: u32,
    last_received_ns: i64,
    test_request_sent_ns: Option<i64>,
}

impl Timers {
    pub fn starting(now_ns: i64) -> Self {
        Self { waiting_since_ns: now_ns, last_received_ns: now_ns, ..Self::default() }
    }

    #[inline]
    pub fn on_received(&mut self, now_ns: i64) {
        (self.last_received_ns, self.test_request_sent_ns) = (now_ns, None);
    }

    pub fn on_recovery_progress(&mut self, now_ns: i64) {
        (self.waiting_since_ns, self.resends_without_progress) = (now_ns, 0);
    }
}

impl Core {
    /// One silent interval is enough for the gateway to give up, so this waits only half of one.
    #[inline]
    pub(super) fn send_heartbeat_if_due(&mut self) {
        let is_logged_on = matches!(self.state, State::Ready | State::Recovering);
        if is_logged_on && self.now_ns - self.outgoing.last_sent_ns >= self.timers.interval_ns / 2 {
            self.send_heartbeat(0);
        }
    }

    #[cold]
    pub(super) fn send_heartbeat(&mut self, correlation_id: i64) {
        let heartbeat = codec::HeartbeatFields { correlation_id };
        self.send_session_message(|buffer, version| {
            with_type_id(codec::Heartbeat::TEMPLATE_ID, heartbeat.encode_body(buffer, version))
        });
    }

    #[inline]
    pub(super) fn check_timeouts(&mut self) {
        let (waited_ns, interval_ns) = (self.now_ns - self.timers.waiting_since_ns, self.timers.interval_ns);
        match self.state {
            State::LoggingOn if waited_ns >= ANSWER_TIMEOUT_NS => self.close(Cause::Timeout("the logon")),
            State::LoggingOut if waited_ns >= ANSWER_TIMEOUT_NS => self.close(Cause::Timeout("the logout")),
            State::Recovering if self.incoming.replay.page_has_ended(self.now_ns) => self.request_next_page(),
            State::Recovering if waited_ns >= interval_ns => self.retry_resend(),
            State::Recovering | State::Ready if self.now_ns - self.timers.last_received_ns > interval_ns => {
                self.on_silence()
            }
            _ => {}
        }
    }

    #[cold]
    fn retry_resend(&mut self) {
        self.timers.resends_without_progress += 1;
        if self.timers.resends_without_progress >= MAX_RESENDS_WITHOUT_PROGRESS {
            return self.close(Cause::Timeout("missed messages to be resent"));
        }
        self.timers.waiting_since_ns = self.now_ns;
        self.request_rest();
    }

    /// One silent interval sends a test request, and a second ends the connection.
    #[cold]
    fn on_silence(&mut self) {
        match self.timers.test_request_sent_ns {
            None => {
                self.timers.test_request_sent_ns = Some(self.now_ns);
                let test = codec::TestRequestFields { correlation_id: self.now_ns };
                self.send_session_message(|buffer, version| {
                    with_type_id(codec::TestRequest::TEMPLATE_ID, test.encode_body(buffer, version))
                });
            }
            Some(sent_ns) if self.now_ns - sent_ns >= self.timers.interval_ns => {
                self.close(Cause::Timeout("a heartbeat"))
            }
            Some(_) => {}
        }
    }
}
