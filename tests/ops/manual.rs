//! The manual against the source.

use std::fs;
use std::path::Path;

use crate::support::repository;

/// The product's source without its tests, and with the string literals that span lines joined up.
fn source(path: &Path) -> String {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| source(&entry.unwrap().path())).collect();
    }
    if path.extension().is_none_or(|extension| extension != "rs") || path.ends_with("tests.rs") {
        return String::new();
    }
    let text = fs::read_to_string(path).unwrap();
    text.split("\nmod tests {").next().unwrap().split("\\\n").map(str::trim_start).collect()
}

/// Whether `text` has the heading's words in their order, with anything in place of each `…`.
fn says(text: &str, heading: &str) -> bool {
    heading.split('…').try_fold(text, |rest, words| Some(rest.split_once(words)?.1)).is_some()
}

#[test]
fn each_troubleshooting_heading_is_a_real_message() {
    let source = source(&repository("src"));
    let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
    let literals = Vec::from_iter(code.filter_map(|line| Some(line.split_once('"')?.1)));
    let page = fs::read_to_string(repository("docs/troubleshooting.md")).unwrap();
    let mut headings = Vec::from_iter(page.lines().filter_map(|line| line.strip_prefix("### ")));
    assert!(headings.len() > 20);
    headings.retain(|heading| !literals.iter().any(|literal| says(literal, heading)));
    assert_eq!(headings, [""; 0], "no message in src/ has these words");
}
