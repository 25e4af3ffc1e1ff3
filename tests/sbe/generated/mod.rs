//! Generated code as a user gets it: from a build script, in a crate that denies warnings.
//!
//! One program holds every schema's codec. It reads each vector through the accessors, and writes it back through
//! the encoders.

mod driver;

use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::codec::bytes_of;
use crate::corpus::{layouts, schema_path, vectors};
use crate::support::repository;
use crate::tool::{bytes, fixture, hex, json_lines, load};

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

    let cases =
        || schemas.iter().enumerate().flat_map(|(n, (_, vectors))| vectors.iter().map(move |v| (n, v)));
    let mut input = tempfile::tempfile().unwrap();
    cases().for_each(|(schema, vector)| writeln!(input, "{schema} {}", hex(&bytes_of(vector))).unwrap());
    input.rewind().unwrap();
    let project = write_project(schemas.iter().map(|(path, _)| path.as_path()));
    let mut cargo = Command::new(env!("CARGO"));
    let run = cargo
        .args(["run", "--quiet", "--offline", "--target-dir", "target"])
        .current_dir(project)
        .stdin(input)
        .output()
        .unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));

    let lines = json_lines(str::from_utf8(&run.stdout).unwrap());
    assert_eq!(lines.len(), cases().count());
    for (line, (_, vector)) in lines.iter().zip(cases()) {
        let is_same = line["message"] == vector["message"] && agrees(&line["fields"], &vector["fields"]);
        assert!(is_same, "read {line}\nfrom {vector}");
        if vector["roundtrip"] == true {
            assert_eq!(line["written"], hex(&bytes_of(vector)), "{vector}");
        }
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
fn write_project<'p>(schemas: impl Iterator<Item = &'p Path>) -> PathBuf {
    let (mut build, mut modules, mut drivers) = (String::new(), String::new(), String::new());
    for (n, path) in schemas.enumerate() {
        build += &format!("spinfeed::sbe::Generator::new({path:?}).build(\"{n}.rs\").unwrap();\n");
        modules += &format!("mod codec{n} {{ include!(concat!(env!(\"OUT_DIR\"), \"/{n}.rs\")); }}\n");
        modules +=
            &format!("mod driver{n} {{\nuse crate::codec{n} as c;\n{}}}\n", driver::source(&load(path)));
        drivers += &format!("driver{n}::drive, ");
    }
    let dependency = format!(
        "spinfeed = {{ path = {:?}, default-features = false, features = [\"codegen\"] }}",
        repository("")
    );
    // With one profile and one set of features, the build script and the program share their dependencies.
    let manifest = format!(
        "[workspace]\n[package]\nname = \"codecs\"\nedition = \"2024\"\n[dependencies]\n{dependency}\n\
         [build-dependencies]\n{dependency}\n[profile.dev]\ndebug = false\nincremental = false\n"
    );
    let program = format!(
        "#![deny(warnings)]\n#![forbid(unsafe_code)]\nmod show;\n{modules}fn main() {{ show::run(&[{drivers}]) }}"
    );

    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sbe-codecs");
    fs::create_dir_all(project.join("src")).unwrap();
    fs::copy(repository("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    for (file, text) in [
        ("Cargo.toml", manifest),
        ("build.rs", format!("fn main() {{\n{build}}}")),
        ("src/main.rs", program),
        ("src/show.rs", include_str!("show.rs").to_owned()),
    ] {
        if fs::read_to_string(project.join(file)).ok().as_ref() != Some(&text) {
            fs::write(project.join(file), text).unwrap();
        }
    }
    project
}
