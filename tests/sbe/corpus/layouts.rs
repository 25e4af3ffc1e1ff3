//! `sbe layout` and `sbe check` against the reference's layouts and verdicts.

use std::fs;

use serde_json::Value;

use super::{layouts, schema_path};
use crate::support::{Process, repository, shared, spinfeed};
use crate::tool::{json_lines, sbe};

const WIRE_KEYS: &str = "name version byteOrder header messages templateId blockLength fields groups data dimension \
    encoding members offset size kind primitiveType length presence values choices";
const SCHEMA_KEYS: &str = "id nullValue minValue maxValue";

/// Where `ours` differs from the reference in one of `keys`.
fn differences(ours: &Value, reference: &Value, keys: &str, place: &str, found: &mut Vec<String>) {
    match (ours, reference) {
        (Value::Array(ours), Value::Array(reference)) if ours.len() == reference.len() => {
            let [mut ours, mut reference] = [ours, reference].map(Vec::from_iter);
            // The sort is stable, and so moves only messages.
            ours.sort_by_key(|item| item["templateId"].as_u64());
            reference.sort_by_key(|item| item["templateId"].as_u64());
            for (own, other) in ours.into_iter().zip(reference) {
                differences(own, other, keys, &format!("{place}/{}", other["name"]), found);
            }
        }
        (Value::Object(_), Value::Object(members))
            if members.contains_key("name") || members.contains_key("messages") =>
        {
            for key in keys.split_whitespace().filter(|key| members.contains_key(*key)) {
                // A constant lies nowhere, and a header, dimension or prefix lies wherever it is met.
                let is_placeless = reference["presence"] == "constant" || ours["offset"].is_null();
                let is_moot = match key {
                    "offset" | "length" => is_placeless,
                    // An enum's null value is null whatever its presence.
                    "presence" if reference["kind"] == "enum" && reference[key] == "required" => {
                        ours[key] == "optional"
                    }
                    "name" | "presence" => ours["offset"].is_null() && !ours["kind"].is_null(),
                    _ => false,
                };
                if !is_moot {
                    differences(&ours[key], &reference[key], keys, &format!("{place}.{key}"), found);
                }
            }
        }
        _ if ours != reference => found.push(format!("{place}: {ours}, not {reference}")),
        _ => {}
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_schema_has_the_references_layout() {
    let mut found = Vec::new();
    for reference in layouts() {
        let name = reference["schema"].as_str().unwrap();
        let ours = sbe("layout --json", &schema_path(name), "").exited(0).lines().remove(0);
        differences(&ours, &reference, &format!("{WIRE_KEYS} {SCHEMA_KEYS}"), name, &mut found);
    }
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
#[ignore = "needs ../shared"]
fn our_binance_schema_has_the_official_wire_layout() {
    let official = layouts().into_iter().find(|layout| layout["schema"] == "binance-stream_1_0.xml").unwrap();
    let ours = sbe("layout --json", &repository("config/schemas/binance-stream.xml"), "").lines().remove(0);
    let mut found = Vec::new();
    differences(&ours, &official, WIRE_KEYS, "", &mut found);
    assert_eq!((found, &ours["id"]), (vec![], &official["id"]));
}

#[test]
#[ignore = "needs ../shared"]
fn the_undisputed_rejections_are_rejected() {
    let folder = shared("data/sbe/invalid");
    let mut verdicts = json_lines(&fs::read_to_string(folder.join("verdicts.jsonl")).unwrap());
    verdicts.retain(|verdict| verdict["verdict"] == "rejected" && verdict["disputed"] == false);
    assert_eq!(verdicts.len(), 6);
    for name in verdicts.iter().map(|verdict| verdict["schema"].as_str().unwrap()) {
        let stderr = Process::run(spinfeed(["sbe", "check", name]).current_dir(&folder)).exited(1).stderr;
        assert!(stderr.lines().any(|line| line.starts_with(name) && line.contains(": error: ")), "{stderr}");
    }
}
