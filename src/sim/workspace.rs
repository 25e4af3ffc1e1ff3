//! A simulator's directory, and the engine configuration that goes in it.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

pub(super) struct Workspace {
    directory: PathBuf,
    _temporary: Option<TempDir>,
}

impl Workspace {
    /// Uses `directory`, or else a temporary one that lasts as long as this does.
    pub fn new(directory: Option<&Path>) -> anyhow::Result<Self> {
        let (directory, temporary) = match directory {
            Some(directory) => (std::path::absolute(directory)?, None),
            None => TempDir::with_prefix("spinfeed-sim-")
                .map(|temporary| (temporary.path().to_owned(), Some(temporary)))
                .context("cannot make a temporary directory; check TMPDIR")?,
        };
        ensure!(directory.to_str().is_some(), "{directory:?} is not UTF-8, so no configuration can name it");
        fs::create_dir_all(&directory).with_context(|| format!("cannot create {}", directory.display()))?;
        Ok(Self { directory, _temporary: temporary })
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    pub fn control_socket(&self) -> PathBuf {
        self.directory.join("control.sock")
    }

    /// YAML with one venue's section and an engine that suits a laptop, and `changes` merged over both.
    pub fn config(&self, venue: &str, section: Value, changes: Value) -> String {
        let engine = json!({"control_socket": self.control_socket(), "idle": "backoff"});
        let mut config = json!({venue: section, "engine": engine});
        merge(&mut config, changes);
        format!("# For a simulated venue: the prices are not real.\n{}", to_yaml(&config, 0))
    }

    pub fn write(&self, name: &str, contents: &str) -> io::Result<PathBuf> {
        let path = self.directory.join(name);
        fs::write(&path, contents).map(|()| path)
    }
}

/// Applies `changes` as a JSON merge patch: objects merge, null removes, anything else replaces.
fn merge(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            for (key, change) in changes {
                if change.is_null() {
                    base.shift_remove(&key);
                } else {
                    merge(base.entry(key).or_insert(Value::Null), change);
                }
            }
        }
        (base, changes) => *base = changes,
    }
}

/// Mappings and lists of them as blocks, one key a line; everything else as JSON, which is also YAML.
fn to_yaml(config: &Value, indent: usize) -> String {
    let item = |item: &Value| format!("{:indent$}  - {}", "", to_yaml(item, indent + 4).trim_start());
    let is_block = |value: &Value| value.as_object().is_some_and(|keys| !keys.is_empty());
    let entry = |(key, value): (&String, &Value)| match value {
        _ if is_block(value) => format!("{:indent$}{key}:\n{}", "", to_yaml(value, indent + 2)),
        Value::Array(items) if !items.is_empty() && items.iter().all(is_block) => {
            format!("{:indent$}{key}:\n{}", "", items.iter().map(item).collect::<String>())
        }
        _ => format!("{:indent$}{key}: {value}\n", ""),
    };
    config.as_object().into_iter().flatten().map(entry).collect()
}
