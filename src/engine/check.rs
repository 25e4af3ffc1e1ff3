//! `run --check`: every refusal that needs neither a connection nor a change to the host.
//!
//! An engine may be running on the same file, so nothing here creates a file, takes a lock, joins a group or attaches.

use std::path::PathBuf;

use anyhow::ensure;

use super::latency::IntervalLog;
use super::{Config, RunOptions};
use crate::client::default_socket_path;
use crate::config::EngineConfig;
use crate::control::{Endpoint, EndpointOptions};
use crate::host::{self, HostFs, Placement};
use crate::shm::TableMemory;
use crate::shm::layout::Layout;

/// Fails as a start would, and in the same order.
pub fn check(config: &Config, options: &RunOptions) -> anyhow::Result<()> {
    Placement::choose(config.engine.cpu, config.engine.housekeeping_cpu)?;
    check_memory(config)?;
    let (socket, access) = endpoint_of(&config.engine)?;
    Endpoint::check(&socket, access)?;
    if let Some(log) = &config.engine.latency_log {
        // A start makes the socket's folders first.
        let is_in_new_folder = log.parent().is_some_and(|folder| {
            !folder.as_os_str().is_empty() && socket.starts_with(folder) && !folder.exists()
        });
        if !is_in_new_folder {
            IntervalLog::check(log)?;
        }
    }
    config.venues.check(&config.engine, &config.connection)?;
    // The default path depends on the environment, so a service's engine may have another than ours.
    let may_be_running = config.engine.control_socket.is_none() || Endpoint::may_be_claimed(&socket);
    config.venues.check_datagram_feeds(options.pcap.as_ref(), may_be_running)
}

/// The control socket's path, and who may connect.
pub(super) fn endpoint_of(settings: &EngineConfig) -> anyhow::Result<(PathBuf, EndpointOptions)> {
    let group_id = settings.socket_group.as_deref().map(host::group_id).transpose()?;
    let path = settings.control_socket.clone().unwrap_or_else(default_socket_path);
    Ok((path, EndpointOptions { mode: settings.socket_mode, group_id }))
}

/// Refuses what can never fit, which would otherwise end in the kernel's out-of-memory killer.
pub(super) fn check_memory(config: &Config) -> anyhow::Result<()> {
    let layout = Layout::new(config.engine.ring_slots, config.instrument_capacity());
    let order_bytes = config.venues.min_order_bytes();
    // The instrument table takes its addresses at once, and its memory as it fills.
    check_limit(
        host::memory_limit_bytes(&HostFs::system()),
        TableMemory::initial_bytes(&layout),
        order_bytes,
    )?;
    check_limit(host::address_space_limit_bytes(), layout.total_bytes(), order_bytes)
}

fn check_limit(limit_bytes: Option<usize>, segment_bytes: usize, order_bytes: usize) -> anyhow::Result<()> {
    let Some(limit_bytes) = limit_bytes else { return Ok(()) };
    let [limit_mib, segment_mib, order_mib] = [limit_bytes, segment_bytes, order_bytes].map(|it| it >> 20);
    ensure!(
        segment_bytes <= limit_bytes,
        "cannot reserve {segment_mib} MiB of shared memory, since this process can have at most {limit_mib} MiB; \
         lower engine.ring_slots or engine.max_instruments"
    );
    ensure!(
        segment_bytes + order_bytes <= limit_bytes,
        "cannot reserve {order_mib} MiB for orders beside {segment_mib} MiB of shared memory, since this process \
         can have at most {limit_mib} MiB; lower max_orders or engine.ring_slots"
    );
    Ok(())
}
