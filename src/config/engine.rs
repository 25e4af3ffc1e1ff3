//! The `engine` section.

use std::path::PathBuf;

use super::value::{Result, SectionKeys, Value};

const MAX_CPU: usize = rustix::thread::CpuSet::MAX_CPU - 1;
const MIN_RING_SLOTS: usize = 1024;
const MAX_RING_SLOTS: usize = 1 << 28;
const IDLE_MODES: &[(&str, Idle)] = &[("spin", Idle::Spin), ("backoff", Idle::Backoff)];
const POLL_MODES: &[(&str, PollMode)] = &[("mio", PollMode::Mio), ("direct", PollMode::Direct)];
const TLS_MODES: &[(&str, TlsMode)] = &[("in-place", TlsMode::InPlace), ("rustls", TlsMode::Rustls)];

/// The hot thread, the ring and the control socket.
#[derive(Clone, Debug, PartialEq)]
pub struct EngineConfig {
    /// Where readers attach, or `None` for the client's default path.
    pub control_socket: Option<PathBuf>,
    /// The socket's permission bits, which are the access control.
    pub socket_mode: u32,
    /// The socket's group, as a name or a number; `host::group_id` resolves it.
    pub socket_group: Option<String>,
    /// Readers attached at once.
    pub max_readers: usize,
    /// The ring's capacity; a power of two.
    pub ring_slots: usize,
    /// The instrument table's capacity, or `None` to size it for the venues.
    pub max_instruments: Option<usize>,
    /// The hot thread's CPU, or `None` to choose one.
    pub cpu: Option<usize>,
    /// The CPU for every other thread, or `None` to choose.
    pub housekeeping_cpu: Option<usize>,
    /// What the hot thread does when there is no work.
    pub idle: Idle,
    /// How it learns that a socket has data.
    pub poll: PollMode,
    /// Who opens TLS records.
    pub tls: TlsMode,
    /// Whether to publish before the bytes are consumed from the socket and acknowledged.
    pub peek: bool,
    /// The HdrHistogram interval log that SIGUSR1 appends to.
    pub latency_log: Option<PathBuf>,
    /// The hot thread's `SCHED_FIFO` priority.
    pub realtime_priority: Option<u8>,
    /// Whether to call `mlockall`.
    pub lock_memory: bool,
    /// Whether to put the ring on huge pages.
    pub huge_pages: bool,
    /// Above 0, the hot thread runs the NIC's receive queues itself.
    pub busy_poll_us: u32,
    /// `SO_RCVBUF` for market-data sockets.
    pub receive_buffer_bytes: Option<usize>,
    /// Whether to ask the kernel for receive timestamps.
    pub kernel_timestamps: bool,
    /// Whether to ask the NIC for them as well.
    pub hardware_timestamps: bool,
}

/// What the hot thread does when there is no work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    /// Polls again at once.
    Spin,
    /// Gives the CPU away, for laptops and tests.
    Backoff,
}

/// How the hot thread learns that a socket has data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PollMode {
    /// epoll tells it, at the same cost for any number of sockets.
    Mio,
    /// It reads each in turn, which is quicker for a few.
    Direct,
}

/// Who opens TLS 1.3 records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsMode {
    /// We do, in the receive buffer, with keys from rustls.
    InPlace,
    /// rustls does.
    Rustls,
}

impl Default for EngineConfig {
    fn default() -> Self {
        Self {
            control_socket: None,
            socket_mode: 0o600,
            socket_group: None,
            max_readers: 64,
            ring_slots: 262_144,
            max_instruments: None,
            cpu: None,
            housekeeping_cpu: None,
            idle: Idle::Spin,
            poll: PollMode::Mio,
            tls: TlsMode::InPlace,
            peek: true,
            latency_log: None,
            realtime_priority: None,
            lock_memory: false,
            huge_pages: false,
            busy_poll_us: 0,
            receive_buffer_bytes: None,
            kernel_timestamps: false,
            hardware_timestamps: false,
        }
    }
}

impl EngineConfig {
    /// The keys of its section.
    pub const KEYS: SectionKeys = SectionKeys {
        name: "engine",
        keys: &[
            "control_socket",
            "socket_mode",
            "socket_group",
            "max_readers",
            "ring_slots",
            "max_instruments",
            "cpu",
            "housekeeping_cpu",
            "idle",
            "poll",
            "tls",
            "peek",
            "latency_log",
            "realtime_priority",
            "lock_memory",
            "huge_pages",
            "busy_poll_us",
            "receive_buffer_bytes",
            "kernel_timestamps",
            "hardware_timestamps",
        ],
        list: None,
    };

    /// Reads its section.
    pub fn read(value: Value<'_>) -> Result<Self> {
        let section = value.section(Self::KEYS.keys)?;
        let default = Self::default();
        let flag = |key, default| section.optional(key, Value::boolean).map(|flag| flag.unwrap_or(default));
        let engine = Self {
            control_socket: section.optional("control_socket", Value::socket_path)?,
            socket_mode: section.optional("socket_mode", read_mode)?.unwrap_or(default.socket_mode),
            socket_group: section.optional("socket_group", |v| v.text().map(String::from))?,
            max_readers: section
                .optional("max_readers", |v| v.integer(1..=4096))?
                .unwrap_or(default.max_readers),
            ring_slots: section.optional("ring_slots", read_ring_slots)?.unwrap_or(default.ring_slots),
            max_instruments: section.optional("max_instruments", |v| v.integer(1..=1 << 20))?,
            cpu: section.optional("cpu", |v| v.integer(0..=MAX_CPU))?,
            housekeeping_cpu: section.optional("housekeeping_cpu", |v| v.integer(0..=MAX_CPU))?,
            idle: section.optional("idle", |v| v.choice(IDLE_MODES))?.unwrap_or(default.idle),
            poll: section.optional("poll", |v| v.choice(POLL_MODES))?.unwrap_or(default.poll),
            tls: section.optional("tls", |v| v.choice(TLS_MODES))?.unwrap_or(default.tls),
            peek: flag("peek", default.peek)?,
            latency_log: section.optional("latency_log", Value::path)?,
            realtime_priority: section.optional("realtime_priority", |v| v.integer(1..=99))?,
            lock_memory: flag("lock_memory", default.lock_memory)?,
            huge_pages: flag("huge_pages", default.huge_pages)?,
            busy_poll_us: section
                .optional("busy_poll_us", |v| v.integer(0..=10_000))?
                .unwrap_or(default.busy_poll_us),
            receive_buffer_bytes: section.optional("receive_buffer_bytes", |v| v.integer(4096..=1 << 30))?,
            kernel_timestamps: flag("kernel_timestamps", default.kernel_timestamps)?,
            hardware_timestamps: flag("hardware_timestamps", default.hardware_timestamps)?,
        };
        if engine.cpu.is_some() && engine.cpu == engine.housekeeping_cpu {
            return Err(section.error("housekeeping_cpu", "must differ from engine.cpu, which spins"));
        }
        if engine.socket_group.is_some() && engine.socket_mode & 0o020 == 0 {
            return Err(
                section.error("socket_group", "cannot attach under this mode; set `socket_mode: 0660`")
            );
        }
        Ok(engine)
    }
}

/// Always octal, as for chmod: `660`, `0660` and `0o660` are the same.
fn read_mode(value: Value<'_>) -> Result<u32> {
    let text = value.text()?;
    u32::from_str_radix(text.strip_prefix("0o").unwrap_or(text), 8)
        .ok()
        .filter(|mode| (0o600..=0o777).contains(mode))
        .ok_or_else(|| {
            value.must_be("an octal mode that lets the owner read and write, such as 0600 or 0660")
        })
}

fn read_ring_slots(value: Value<'_>) -> Result<usize> {
    let wanted = format!("a power of two from {MIN_RING_SLOTS} to {MAX_RING_SLOTS}");
    let slots = value.integer(0..=usize::MAX).map_err(|_| value.must_be(&wanted))?;
    let nearest = slots.clamp(MIN_RING_SLOTS, MAX_RING_SLOTS).next_power_of_two();
    if slots == nearest { Ok(slots) } else { Err(value.must_be_with_hint(wanted, Some(nearest))) }
}
