//! Which step of setting up AF_XDP failed, and the remedy.

use std::{fmt, io};

/// Why AF_XDP cannot be used. Displays with the remedy.
#[derive(Debug, thiserror::Error)]
#[error("cannot {step}: {cause}; {}", self.remedy())]
pub struct Error {
    step: Step,
    pub(super) cause: io::Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    FindDevice,
    LoadFilter,
    AttachFilter,
    OpenSocket,
    ReserveFrames,
    Bind(u32),
}

impl Error {
    fn remedy(&self) -> &'static str {
        match (self.step, self.cause.raw_os_error().unwrap_or_default()) {
            (Step::ReserveFrames, libc::ENOBUFS | libc::ENOMEM | libc::EPERM) => {
                "raise LimitMEMLOCK= (ulimit -l), or give the NIC fewer queues with `ethtool -L`"
            }
            (_, libc::EPERM | libc::EACCES) => {
                "grant CAP_BPF, CAP_NET_ADMIN, CAP_NET_RAW and, before Linux 6.6, CAP_PERFMON, as \
                 tuning/systemd/tuned-host.conf does"
            }
            (Step::AttachFilter | Step::Bind(_), _) if is_busy(&self.cause) => {
                "another XDP program, perhaps another engine's, has this interface; `ip link show` gives its id"
            }
            (Step::FindDevice, _) => "set starbase.interface to a NIC that `ip link` lists",
            (Step::OpenSocket, _) => {
                "the kernel needs CONFIG_XDP_SOCKETS, and a unit needs AF_XDP in RestrictAddressFamilies="
            }
            (Step::Bind(_), _) => "see that the interface is up, or set `starbase.receive: socket`",
            _ => {
                "it needs Linux 5.9 with BPF and a driver that works with XDP; else set `starbase.receive: socket`"
            }
        }
    }
}

impl Step {
    pub(super) fn failed(self) -> impl Fn(io::Error) -> Error {
        move |cause| Error { step: self, cause }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FindDevice => f.write_str("find the interface"),
            Self::LoadFilter => f.write_str("load the XDP filter"),
            Self::AttachFilter => f.write_str("attach the XDP filter"),
            Self::OpenSocket => f.write_str("open an AF_XDP socket"),
            Self::ReserveFrames => f.write_str("lock memory for frames"),
            Self::Bind(queue) => write!(f, "bind to queue {queue}"),
        }
    }
}

/// Whether another program, or a socket that is still closing, has the device or the queue.
pub(super) fn is_busy(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EBUSY | libc::EEXIST))
}
