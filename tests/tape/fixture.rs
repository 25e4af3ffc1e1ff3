//! A version-1 file that every later release must open. Never make it again.
//!
//! It is the second file of a recording: an opening, every kind of record, an overrun, and books after it.

use serde_json::Value;

use crate::support::{Process, repository, spinfeed};

#[test]
fn a_version_1_file_reads_as_it_did_when_it_was_made() {
    let exported =
        Process::run(spinfeed(["export"]).arg(repository("tests/tape/fixtures/v1.tape"))).exited(0);
    let (found, wanted) = (exported.json_lines(), include_str!("fixtures/v1.jsonl"));
    assert_eq!(found.len(), wanted.lines().count());
    for (found, wanted) in found.iter().zip(wanted.lines()) {
        // Later releases may add keys.
        for (key, value) in serde_json::from_str::<Value>(wanted).unwrap().as_object().unwrap() {
            assert_eq!(&found[key], value, "{key} of {wanted}");
        }
    }
}
