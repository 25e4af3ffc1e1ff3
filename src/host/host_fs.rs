//! /proc and /sys, below some root. Errors are sentences for people.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::CpuList;

/// A view of one host.
#[derive(Debug)]
pub struct HostFs {
    root: PathBuf,
}

impl HostFs {
    /// This host.
    pub fn system() -> Self {
        Self::new(Path::new("/"))
    }

    pub(super) fn new(root: &Path) -> Self {
        Self { root: root.to_owned() }
    }

    pub(super) fn text(&self, path: &str) -> Result<String, String> {
        let bytes = fs::read(self.locate(path)).map_err(|cause| unreadable(path, &cause))?;
        Ok(String::from_utf8_lossy(&bytes).trim().to_owned())
    }

    pub(super) fn number(&self, path: &str) -> Result<i64, String> {
        self.text(path)?.parse().map_err(|_| format!("{path} does not hold a number"))
    }

    pub(super) fn cpus(&self, path: &str) -> Result<CpuList, String> {
        CpuList::parse(&self.text(path)?).ok_or_else(|| format!("{path} does not hold a list of CPUs"))
    }

    /// The first word after `heading`, on the line that starts with it.
    pub(super) fn field(&self, path: &str, heading: &str) -> Result<String, String> {
        let text = self.text(path)?;
        let word = text.lines().find_map(|line| line.strip_prefix(heading)?.split_whitespace().next());
        word.map(String::from).ok_or_else(|| format!("{path} has no {heading}"))
    }

    /// A folder's entries, sorted.
    pub(super) fn names(&self, path: &str) -> Result<Vec<String>, String> {
        let entries = fs::read_dir(self.locate(path)).map_err(|cause| unreadable(path, &cause))?;
        let mut names =
            Vec::from_iter(entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok()));
        names.sort();
        Ok(names)
    }

    pub(super) fn exists(&self, path: &str) -> bool {
        self.locate(path).exists()
    }

    /// The value of the last `name=` on the kernel's command line. What follows `--` is not the kernel's.
    pub(super) fn boot_parameter(&self, name: &str) -> Result<Option<String>, String> {
        let line = self.text("/proc/cmdline")?;
        let parameters = line.split_whitespace().take_while(|word| *word != "--");
        Ok(parameters.filter_map(|word| word.strip_prefix(name)?.strip_prefix('=')).last().map(String::from))
    }

    fn locate(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }
}

fn unreadable(path: &str, cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::NotFound => format!("cannot find {path}"),
        _ => format!("cannot read {path}: {cause}"),
    }
}
