//! Libraries for `LD_PRELOAD`, which stand in for what this machine lacks.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Process, repository};

/// One of the C files in this folder, built.
pub struct Preload(TempDir);

impl Preload {
    pub fn build(source: &str) -> Self {
        let library = Self(tempfile::tempdir().unwrap());
        let mut compiler = Command::new("cc");
        compiler.args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o"]).arg(library.path());
        Process::run(compiler.arg(repository("tests/support").join(source))).exited(0);
        library
    }

    pub fn path(&self) -> PathBuf {
        self.0.path().join("preload.so")
    }
}
