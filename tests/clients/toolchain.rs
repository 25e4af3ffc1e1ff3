//! Builds and starts programs in the other languages.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Once;

use rustix::process::Signal;

use crate::support::{Process, repository, wait_until};

const WARNINGS: &[&str] = &["-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"];
const SANITIZERS: &[&str] = &["-fsanitize=address,undefined", "-fno-sanitize-recover=all"];

#[derive(Clone, Copy, Debug)]
pub enum Build {
    /// Needs only the compiler that Rust links with.
    C,
    SanitizedC,
    SanitizedCpp,
}

/// Compiles against the header, into `folder`. The variables `CC` and `CXX` choose the compilers.
pub fn compile(build: Build, source: &Path, folder: &Path) -> Command {
    let (variable, default, language, checks) = match build {
        Build::C => ("CC", "cc", ["-xc", "-std=c11", "-O2"], &[][..]),
        Build::SanitizedC => ("CC", "cc", ["-xc", "-std=c11", "-O0"], SANITIZERS),
        Build::SanitizedCpp => ("CXX", "c++", ["-xc++", "-std=c++17", "-O1"], SANITIZERS),
    };
    let program = folder.join(format!("{}-{build:?}", source.file_stem().unwrap().display()));
    let mut compiler = Command::new(std::env::var_os(variable).unwrap_or(default.into()));
    compiler.args(language).args(WARNINGS).args(checks).arg("-I").arg(repository("src/client/c"));
    output(compiler.arg(source).arg("-o").arg(&program));
    Command::new(program)
}

/// Runs a script with the package as `pip` installs it from this checkout.
pub fn python(script: &str) -> Command {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| drop(output(Command::new(repository(".ci/python")).arg("install"))));
    let mut command = Command::new(repository("target/python/bin/python"));
    command.arg(repository(script));
    command
}

/// Builds an example on the client alone.
pub fn rust_example(name: &str) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--no-default-features", "--message-format=json", "--example", name]);
    let messages = output(cargo.current_dir(repository("")));
    let messages = messages.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    Command::new(messages.filter_map(|it| it["executable"].as_str().map(PathBuf::from)).next_back().unwrap())
}

/// Returns once every thread of the process has stopped.
pub fn freeze(process: &Process) {
    process.signal(Signal::STOP);
    wait_until("the process to stop", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", process.id())).unwrap().flatten();
        let mut states = threads.map(|thread| std::fs::read_to_string(thread.path().join("status")));
        states.all(|status| status.is_ok_and(|status| status.contains("State:\tT")))
    });
}

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
