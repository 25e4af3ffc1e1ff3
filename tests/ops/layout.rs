//! The source against the table in docs/architecture.md.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::support::repository;

/// Every Rust file below `path` that is not a test, without the tests at its end.
fn sources(path: &Path) -> Vec<(PathBuf, String)> {
    if path.file_stem().is_some_and(|name| name.to_string_lossy().contains("test") && name != "latest") {
        return Vec::new();
    }
    if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|entry| sources(&entry.unwrap().path())).collect();
    }
    let text = path.extension().filter(|it| *it == "rs").map(|_| fs::read_to_string(path).unwrap());
    Vec::from_iter(text.map(|text| (path.into(), text.split("\nmod tests {").next().unwrap().into())))
}

/// The folders that a cell of the table names.
fn folders(cell: &str) -> BTreeSet<String> {
    cell.split('`').skip(1).step_by(2).filter_map(|name| Some(name.strip_suffix('/')?.into())).collect()
}

#[test]
fn each_folder_uses_only_what_the_manual_allows_and_that_lies_above_it() {
    let page = fs::read_to_string(repository("docs/architecture.md")).unwrap();
    let rows = page.lines().skip_while(|line| !line.starts_with("| `src/`")).skip(2);
    let mut allowed = BTreeMap::<String, BTreeSet<String>>::new();
    for row in rows.take_while(|line| line.starts_with('|')) {
        let cells = Vec::from_iter(row.split('|'));
        let above = BTreeSet::from_iter(allowed.keys().cloned());
        let uses = if cells[3].contains("All above") { above.clone() } else { folders(cells[3]) };
        assert!(uses.is_subset(&above), "{row}");
        allowed.extend(folders(cells[1]).into_iter().map(|folder| (folder, uses.clone())));
    }
    for entry in fs::read_dir(repository("src")).unwrap().map(Result::unwrap).filter(|it| it.path().is_dir())
    {
        let folder = entry.file_name().into_string().unwrap();
        let uses = allowed.get(&folder).unwrap_or_else(|| panic!("the table has no row for {folder}/"));
        for (path, text) in sources(&entry.path()) {
            let code = String::from_iter(text.lines().filter(|line| !line.trim_start().starts_with("//")));
            let named = code.split("crate::").skip(1).filter_map(|rest| rest.split([':', ';', ')']).next());
            for used in named.filter(|used| allowed.contains_key(*used)) {
                assert!(used == folder || uses.contains(used), "{} uses {used}/", path.display());
            }
        }
    }
}

#[test]
fn the_shared_websocket_code_names_no_venue() {
    let shared = ["src/feed", "src/engine/websocket"].map(|folder| sources(&repository(folder))).concat();
    assert!(shared.len() > 20);
    for (path, text) in shared {
        for venue in ["binance", "deribit", "starbase", "okx", "bybit"] {
            assert!(!text.to_lowercase().contains(venue), "{} names {venue}", path.display());
        }
    }
}
