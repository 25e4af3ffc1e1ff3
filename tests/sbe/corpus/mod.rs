//! Public schemas and messages, with the reference implementation's results.

mod captures;
mod layouts;
mod vectors;

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::shared;
use crate::tool::json_lines;

pub fn schema_path(name: &str) -> PathBuf {
    shared("data/sbe/schemas").join(name)
}

/// The reference's layout of each schema.
pub fn layouts() -> Vec<Value> {
    let layouts: Vec<Value> = texts("layouts").map(|text| serde_json::from_str(&text).unwrap()).collect();
    assert_eq!(layouts.len(), 82);
    layouts
}

/// The vectors and captured messages, by their schema's file name.
pub fn vectors() -> BTreeMap<String, Vec<Value>> {
    let mut by_schema = BTreeMap::<_, Vec<_>>::new();
    for vector in texts("vectors").chain(texts("captures")).flat_map(|text| json_lines(&text)) {
        by_schema.entry(vector["schema"].as_str().unwrap().to_owned()).or_default().push(vector);
    }
    assert_eq!(by_schema.values().flatten().count(), 2971);
    by_schema
}

fn texts(folder: &str) -> impl Iterator<Item = String> {
    let entries = fs::read_dir(shared("data/sbe").join(folder)).unwrap();
    let mut files: Vec<_> =
        entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file()).collect();
    files.sort();
    files.into_iter().map(|path| fs::read_to_string(path).unwrap())
}
