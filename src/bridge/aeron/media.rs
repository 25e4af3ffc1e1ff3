//! An Aeron client and its media driver.
//!
//! An embedded driver has no thread of its own: the bridge's loop runs its duty cycle. So a bridge needs one
//! core, and a message crosses no thread between the ring and the socket.

use std::ffi::{CString, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rusteron_media_driver::bindings::aeron_threading_mode_t;
use rusteron_media_driver::{
    Aeron, AeronCError, AeronCnc, AeronContext, AeronDriver, AeronDriverContext, AeronErrorHandlerCallback,
};

use super::folder::DriverFolder;
use crate::output::printable;

/// An embedded driver and its client are in one process and stall together, so neither should time the other out.
const EMBEDDED_TIMEOUT: Duration = Duration::from_secs(365 * 86_400);
const CHECK_INTERVAL_NS: u64 = 250_000_000;
/// Each session costs a receiver three terms of memory.
const MAX_SESSIONS: i32 = 8;
/// Enough for a whole batch in one system call.
const DATAGRAMS_PER_CALL: u32 = 16;

/// A connection to a media driver.
pub struct MediaDriver {
    pub(super) client: Aeron,
    embedded: Option<Embedded>,
    check_at_ns: u64,
}

struct Embedded {
    errors: AeronCnc,
    errors_since_ms: i64,
    driver: AeronDriver,
    folder: DriverFolder,
}

/// Aeron's own handler would end the process, with no clean-up.
struct LogErrors;

impl MediaDriver {
    /// Connects to the driver that runs in `directory`, or else starts one.
    pub fn open(directory: Option<&Path>) -> anyhow::Result<Self> {
        let Some(directory) = directory else {
            let embedded = Embedded::start()
                .context("cannot start the embedded media driver, which needs about 100 MB in /dev/shm")?;
            let client = connect(&embedded.folder.driver_dir(), Some(EMBEDDED_TIMEOUT))?;
            return Ok(Self { client, embedded: Some(embedded), check_at_ns: 0 });
        };
        let failure = || {
            format!(
                "no Aeron media driver runs in {}; start one, or leave out --aeron-dir",
                directory.display()
            )
        };
        ensure!(directory.join("cnc.dat").exists(), failure());
        Ok(Self { client: connect(directory, None).with_context(failure)?, embedded: None, check_at_ns: 0 })
    }

    /// Lets an embedded driver work, and says whether it found any. Fails once the driver is gone.
    #[inline]
    pub fn turn(&mut self, now_ns: u64) -> anyhow::Result<bool> {
        if now_ns >= self.check_at_ns {
            self.check_at_ns = now_ns + CHECK_INTERVAL_NS;
            ensure!(
                !self.client.is_closed(),
                "the Aeron media driver is gone; start it and the bridge again"
            );
            self.embedded.iter_mut().for_each(Embedded::log_errors);
        }
        let Some(embedded) = &self.embedded else { return Ok(false) };
        Ok(embedded.driver.main_do_work().map_err(to_anyhow).context("the embedded media driver failed")? > 0)
    }

    /// Makes a call that waits for the driver's answer.
    pub(super) fn call_blocking<T>(
        &self,
        call: impl FnOnce(&Aeron) -> Result<T, AeronCError>,
    ) -> anyhow::Result<T> {
        let is_answered = AtomicBool::new(false);
        std::thread::scope(|scope| {
            if let Some(Embedded { driver, .. }) = &self.embedded {
                std::thread::Builder::new().name("spinfeed-aeron".into()).spawn_scoped(scope, || {
                    while !is_answered.load(Ordering::Relaxed) && driver.main_do_work().is_ok() {
                        std::thread::sleep(Duration::from_micros(100));
                    }
                })?;
            }
            let answer = call(&self.client).map_err(to_anyhow);
            is_answered.store(true, Ordering::Relaxed);
            answer
        })
    }
}

impl Embedded {
    fn start() -> anyhow::Result<Self> {
        let folder = DriverFolder::claim()?;
        let directory = c_path(&folder.driver_dir())?;
        let start = || {
            let driver = AeronDriver::new(&driver_context(&directory)?)?;
            driver.start(true)?;
            driver.main_do_work()?;
            Ok((AeronCnc::open(&directory)?, driver))
        };
        let (errors, driver) = start().map_err(to_anyhow)?;
        Ok(Self { errors, errors_since_ms: 0, driver, folder })
    }

    /// The driver writes its errors to a file, such as having no room for a sender's session.
    fn log_errors(&mut self) {
        let since_ms = self.errors_since_ms;
        let log = |_count, first_ms: i64, last_ms: i64, text: &str| {
            if first_ms >= since_ms {
                log::warn!("the media driver reports: {}", summary(text));
            }
            self.errors_since_ms = self.errors_since_ms.max(last_ms + 1);
        };
        self.errors.error_log_read_fn(log, since_ms);
    }
}

impl AeronErrorHandlerCallback for LogErrors {
    fn handle_aeron_error_handler(&mut self, _code: c_int, message: &str) {
        log::error!("Aeron reports: {}", summary(message));
    }
}

/// Aeron's `AERON_*` variables set all else, and override our preferences.
fn driver_context(directory: &CString) -> Result<AeronDriverContext, AeronCError> {
    let context = AeronDriverContext::new()?;
    context.set_dir(directory)?;
    context.set_dir_delete_on_start(true)?;
    context.set_threading_mode(aeron_threading_mode_t::AERON_THREADING_MODE_INVOKER)?;
    context.set_client_liveness_timeout_ns(EMBEDDED_TIMEOUT.as_nanos() as u64)?;
    context.set_publication_unblock_timeout_ns(2 * EMBEDDED_TIMEOUT.as_nanos() as u64)?;
    let is_unset = |variable| std::env::var_os(variable).is_none();
    if is_unset("AERON_TERM_BUFFER_SPARSE_FILE") {
        // A full /dev/shm is then an error at the start, and not SIGBUS later.
        context.set_term_buffer_sparse_file(false)?;
    }
    if is_unset("AERON_DRIVER_STREAM_SESSION_LIMIT") {
        context.set_stream_session_limit(MAX_SESSIONS)?;
    }
    if is_unset("AERON_NETWORK_PUBLICATION_MAX_MESSAGES_PER_SEND")
        && is_unset("AERON_SENDER_IO_VECTOR_CAPACITY")
    {
        context.set_network_publication_max_messages_per_send(DATAGRAMS_PER_CALL)?;
        context.set_sender_io_vector_capacity(DATAGRAMS_PER_CALL)?;
    }
    if is_unset("AERON_RECEIVER_IO_VECTOR_CAPACITY") {
        context.set_receiver_io_vector_capacity(DATAGRAMS_PER_CALL)?;
    }
    Ok(context)
}

fn connect(directory: &Path, timeout: Option<Duration>) -> anyhow::Result<Aeron> {
    let directory = c_path(directory)?;
    let connect = || {
        let context = AeronContext::new()?;
        context.set_dir(&directory)?;
        context.set_error_handler(Some(LogErrors))?;
        if let Some(timeout) = timeout {
            context.set_driver_timeout_ms(timeout.as_millis() as u64)?;
        }
        let client = Aeron::new(&context)?;
        client.start()?;
        Ok(client)
    };
    connect().map_err(to_anyhow)
}

fn c_path(path: &Path) -> anyhow::Result<CString> {
    Ok(CString::new(path.as_os_str().as_bytes())?)
}

/// Aeron's error, in one line.
pub(super) fn to_anyhow(error: AeronCError) -> anyhow::Error {
    match summary(error.get_last_err_message()) {
        text if text.is_empty() || text == "no error" => anyhow!("{:?}", error.kind()),
        text => anyhow!("{text}"),
    }
}

/// Aeron's messages are stack traces, one inside another, each of which begins `(errno) text`.
fn summary(trace: &str) -> String {
    let lines =
        Vec::from_iter(trace.lines().map(|line| line.split_once("] ").map_or(line, |(_, words)| words)));
    let innermost = lines.iter().rposition(|line| line.starts_with('(')).unwrap_or_default();
    let cause = lines.iter().skip(innermost).take(2).map(|line| line.trim()).filter(|line| !line.is_empty());
    printable(&Vec::from_iter(cause).join(": ")).to_string()
}
