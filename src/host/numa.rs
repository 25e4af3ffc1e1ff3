//! Keeps the engine's memory on the hot CPU's NUMA node.
//!
//! A page lands on the node of the thread that first touches it. That is a housekeeping thread, which may be
//! running on another node, so it has to say where it wants its pages.

use super::{Grant, HostFs, sys};

/// Asks that the pages of the calling thread, and of threads that it starts later, come from the node of `cpu`.
/// On a host with one node there is nothing to report.
pub fn prefer_memory_near(cpu: usize) -> Option<Grant> {
    let host_fs = HostFs::system();
    let node = node_of(&host_fs, cpu)?;
    let what = format!("memory on NUMA node {node}, beside CPU {cpu}");
    let outcome = match sys::has_memory_policy() {
        Ok(true) => {
            return Some(Grant::Granted("memory follows the NUMA policy that the engine was given".into()));
        }
        Ok(false) => sys::prefer_memory_node(node),
        Err(cause) => Err(cause),
    };
    let has_one_node =
        host_fs.text("/sys/devices/system/node/online").is_ok_and(|nodes| nodes == node.to_string());
    (!has_one_node).then(|| match outcome {
        Ok(()) => Grant::Granted(what),
        Err(cause) => Grant::denied(
            what,
            cause,
            "put the node in the cpuset's memory nodes, and in a container grant CAP_SYS_NICE",
        ),
    })
}

fn node_of(host_fs: &HostFs, cpu: usize) -> Option<usize> {
    let entries = host_fs.names(&format!("/sys/devices/system/cpu/cpu{cpu}")).ok()?;
    entries
        .iter()
        .find_map(|entry| entry.strip_prefix("node")?.parse().ok())
        .filter(|&node| node < sys::MAX_NODES)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cpus_folder_names_its_node() {
        let root = tempfile::tempdir().unwrap();
        for folder in ["cpu2/node0", "cpu12/node11", "cpu12/topology", "cpu5/topology"] {
            std::fs::create_dir_all(root.path().join("sys/devices/system/cpu").join(folder)).unwrap();
        }
        assert_eq!([2, 12, 5].map(|cpu| node_of(&HostFs::new(root.path()), cpu)), [Some(0), Some(11), None]);
    }
}
