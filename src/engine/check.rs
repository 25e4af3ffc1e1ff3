//! `run --check`: every refusal that needs neither a connection nor the ring.

use crate::engine::Config;
use crate::host::{self, Placement};

/// Checks the CPUs, the group and the files that the configuration names.
pub fn check(config: &Config) -> anyhow::Result<()> {
    Placement::choose(config.engine.cpu, config.engine.housekeeping_cpu)?;
    config.engine.socket_group.as_deref().map(host::group_id).transpose()?;
    config.venues.check(&config.engine, &config.connection)
}
