//! Another host's /proc and /sys, unpacked from a listing in `hosts/`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use spinfeed::internals::engine::Config;
use spinfeed::internals::host::doctor::{CheckTarget, Finding};

use crate::support::repository;

pub struct Host {
    folder: tempfile::TempDir,
    files: BTreeMap<String, String>,
}

impl Host {
    pub fn unpack(name: &str) -> Self {
        let listing = fs::read_to_string(repository(&format!("tests/ops/hosts/{name}.txt"))).unwrap();
        let mut files = BTreeMap::<_, String>::new();
        for line in listing.lines().filter(|line| !line.starts_with('#')) {
            let (path, text) = line.split_once(' ').unwrap_or((line, ""));
            files.entry(path.to_owned()).or_default().extend([text, "\n"]);
        }
        let host = Self { folder: tempfile::tempdir().unwrap(), files };
        host.files.iter().for_each(|(path, text)| host.write(path, text));
        host
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.root().join(&path[1..])
    }

    pub fn write(&self, path: &str, text: &str) {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        fs::write(self.path(path), text).unwrap();
    }

    /// `PATH TEXT` for each file that is no longer as it was unpacked.
    pub fn changes(&self) -> Vec<String> {
        let now = |path| fs::read_to_string(self.path(path)).unwrap();
        let changed = self.files.iter().filter(|(path, text)| now(path) != **text);
        changed.map(|(path, _)| format!("{path} {}", now(path).trim())).collect()
    }

    /// The findings for an engine that asks for real-time priority and busy polling.
    pub fn examine(&self) -> Vec<Finding> {
        let mut config = Config::default();
        (config.engine.realtime_priority, config.engine.busy_poll_us) = (Some(50), 50);
        CheckTarget::new(self.root(), &config.workload(), None, None).unwrap().check_settings()
    }

    pub fn finding(&self, check: &str) -> Finding {
        self.examine().into_iter().find(|finding| finding.check == check).unwrap()
    }
}
