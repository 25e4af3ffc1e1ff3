//! Child processes that never outlive their test.

use std::ffi::OsStr;
use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{wait_for, wait_until};

/// The built command with these arguments, and without the user's key.
pub fn spinfeed(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_spinfeed"));
    command.args(arguments).env_remove("BINANCE_API_KEY").stdin(Stdio::null());
    command
}

/// A running child. Its output goes to files, so that it never blocks. It is killed on drop.
pub struct Process {
    child: Child,
    folder: TempDir,
}

/// What a child left.
#[derive(Debug)]
pub struct Finished {
    /// `None` after a fatal signal.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = |name| File::create(folder.path().join(name)).unwrap();
        Self { child: command.stdout(file("stdout")).stderr(file("stderr")).spawn().unwrap(), folder }
    }

    /// Starts the command and waits for its end.
    #[track_caller]
    pub fn run(command: &mut Command) -> Finished {
        Self::start(command).wait()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub fn stdout(&self) -> String {
        read(self.folder.path().join("stdout"))
    }

    pub fn stderr(&self) -> String {
        read(self.folder.path().join("stderr"))
    }

    /// The whole JSON lines on stdout so far.
    pub fn json_lines(&self) -> Vec<Value> {
        json_lines(&self.stdout())
    }

    #[track_caller]
    pub fn wait_for_stdout(&self, text: &str) {
        wait_until(text, || self.stdout().contains(text));
    }

    #[track_caller]
    pub fn wait_for_stderr(&self, text: &str) {
        wait_until(text, || self.stderr().contains(text));
    }

    #[track_caller]
    pub fn wait(mut self) -> Finished {
        let status = wait_for("the process to end", || self.child.try_wait().unwrap());
        Finished { code: status.code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Sends SIGTERM and waits.
    #[track_caller]
    pub fn terminate(self) -> Finished {
        self.signal(Signal::TERM);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- stderr of process {} ---\n{}", self.id(), self.stderr());
        }
    }
}

impl Finished {
    /// Asserts the exit status.
    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }

    pub fn json_lines(&self) -> Vec<Value> {
        json_lines(&self.stdout)
    }
}

fn read(path: PathBuf) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}

fn json_lines(text: &str) -> Vec<Value> {
    let whole_lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    whole_lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}
