//! The machine that we run on: which CPUs to use, and what to ask of the kernel and of systemd.

mod cpu_claim;
mod cpu_list;
pub mod doctor;
mod grant;
mod host_fs;
mod isolation;
mod memory_limit;
pub mod nic;
mod numa;
mod placement;
mod sys;
pub mod systemd;

pub use cpu_claim::CpuClaim;
pub use cpu_list::CpuList;
pub use grant::{Grant, busy_poll_epoll, lock_memory, set_realtime_priority};
pub use host_fs::HostFs;
pub use memory_limit::{address_space_limit_bytes, memory_limit_bytes};
pub use numa::prefer_memory_near;
pub use placement::Placement;
pub use sys::{bound_allocator_growth, group_id};
