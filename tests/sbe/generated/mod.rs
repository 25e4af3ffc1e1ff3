//! Generated code as a user gets it: from a build script, in a crate that denies warnings.
//!
//! Its programs read each vector through the accessors, and write it back through the encoders.

mod driver;

use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use spinfeed::internals::sbe::Options;

use crate::codec::bytes_of;
use crate::corpus::{layouts, schema_path, vectors};
use crate::support::repository;
use crate::tool::{bytes, decode, fixture, hex, json_lines, load};

/// The schemas are shared among so many programs, which compile side by side.
const PROGRAMS: usize = 4;

#[test]
#[ignore = "needs ../shared, and runs cargo"]
fn generated_code_compiles_without_warnings_and_agrees_with_every_vector() {
    let mut by_schema = vectors();
    let mut schemas = vec![(fixture("everything.xml"), crate::codec::vectors())];
    for layout in layouts() {
        let name = layout["schema"].as_str().unwrap();
        schemas.push((schema_path(name), by_schema.remove(name).unwrap_or_default()));
    }
    assert!(by_schema.is_empty());

    let programs: Vec<Vec<_>> =
        (0..PROGRAMS).map(|n| schemas.iter().skip(n).step_by(PROGRAMS).collect()).collect();
    let project = write_project(&programs);
    let mut cargo = Command::new(env!("CARGO"));
    succeed(cargo.args(["build", "--quiet", "--offline", "--target-dir", "target"]).current_dir(&project));
    for (number, schemas) in programs.iter().enumerate() {
        let mut input = tempfile::tempfile().unwrap();
        for (n, (_, vectors)) in schemas.iter().enumerate() {
            vectors.iter().for_each(|vector| writeln!(input, "{n} {}", hex(&bytes_of(vector))).unwrap());
        }
        input.rewind().unwrap();
        let program = project.join(format!("target/debug/part{number}"));
        let mut lines = json_lines(&succeed(Command::new(program).stdin(input))).into_iter();
        for (path, vectors) in schemas {
            vectors.iter().for_each(|vector| compare(&lines.next().unwrap(), vector, path));
        }
    }
}

fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn compare(line: &Value, vector: &Value, schema: &Path) {
    let (read, expected) = (&line["fields"], &vector["fields"]);
    assert!(line["message"] == vector["message"] && agrees(read, expected), "read {line}\nfrom {vector}");
    let written = bytes(line["written"].as_str().unwrap());
    if vector["roundtrip"] == true && written != bytes_of(vector) {
        // `None` is written with every member null, whereas a vector may have values after the first.
        let decoded = decode(&load(schema), Options::default(), &written).unwrap();
        let is_explained = has_null_composite(read, expected) && agrees(read, &decoded["fields"]);
        assert!(is_explained && written.len() == bytes_of(vector).len(), "wrote {line}\nfor {vector}");
    }
}

fn has_null_composite(read: &Value, expected: &Value) -> bool {
    match expected {
        Value::Object(members) => {
            read.is_null() || members.iter().any(|(name, value)| has_null_composite(&read[name], value))
        }
        Value::Array(entries) => {
            entries.iter().enumerate().any(|(n, entry)| has_null_composite(&read[n], entry))
        }
        _ => false,
    }
}

/// Views differ from the JSON in three ways: text is bytes, what a version lacks may be empty, and a null
/// composite has no members.
fn agrees(read: &Value, expected: &Value) -> bool {
    match (read, expected) {
        (Value::Object(read), _) if read.contains_key("@bytes") => {
            let (digits, text) = (read["@bytes"].as_str().unwrap(), expected.as_str().unwrap_or_default());
            let is_text = |encoding: &'static encoding_rs::Encoding| encoding.encode(text).0 == bytes(digits);
            digits == text || is_text(encoding_rs::UTF_8) || is_text(encoding_rs::GB18030)
        }
        (Value::Object(read), Value::Object(expected)) => {
            read.len() == expected.len() && expected.iter().all(|(name, value)| agrees(&read[name], value))
        }
        (Value::Array(read), Value::Array(expected)) => {
            read.len() == expected.len() && read.iter().zip(expected).all(|(own, value)| agrees(own, value))
        }
        (Value::Array(read), Value::Null) => read.is_empty(),
        (Value::Null, Value::Object(members)) => members.values().any(|member| agrees(read, member)),
        _ => read == expected,
    }
}

/// The project stays in the target folder, so that a second run compiles only what changed.
fn write_project(programs: &[Vec<&(PathBuf, Vec<Value>)>]) -> PathBuf {
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sbe-generated");
    fs::create_dir_all(project.join("src/bin")).unwrap();
    fs::copy(repository("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    let write = |file: &str, text: &str| {
        if fs::read_to_string(project.join(file)).ok().as_deref() != Some(text) {
            fs::write(project.join(file), text).unwrap();
        }
    };

    let mut build = String::new();
    for (number, schemas) in programs.iter().enumerate() {
        let mut source = "#![deny(warnings)]\n#![forbid(unsafe_code)]\nuse codecs as show;\n".to_owned();
        let mut drivers = String::new();
        for (n, (path, _)) in schemas.iter().enumerate() {
            let file = format!("{number}-{n}.rs");
            build += &format!("spinfeed::sbe::Generator::new({path:?}).build({file:?}).unwrap();\n");
            source += &format!("mod codec{n} {{ include!(concat!(env!(\"OUT_DIR\"), \"/{file}\")); }}\n");
            source +=
                &format!("mod driver{n} {{\nuse crate::codec{n} as c;\n{}}}\n", driver::source(&load(path)));
            drivers += &format!("driver{n}::drive, ");
        }
        write(
            &format!("src/bin/part{number}.rs"),
            &format!("{source}fn main() {{ show::run(&[{drivers}]) }}"),
        );
    }
    write("build.rs", &format!("fn main() {{\n{build}}}"));
    write("src/lib.rs", include_str!("show.rs"));

    // With one profile and one set of features, the build script and the programs share their dependencies.
    let dependency = format!(
        "spinfeed = {{ path = {:?}, default-features = false, features = [\"codegen\"] }}",
        repository("")
    );
    let manifest = format!(
        "[workspace]\n[package]\nname = \"codecs\"\nedition = \"2024\"\n[dependencies]\n{dependency}\n\
         [build-dependencies]\n{dependency}\n[profile.dev]\ndebug = false\nincremental = false\n"
    );
    write("Cargo.toml", &manifest);
    project
}
