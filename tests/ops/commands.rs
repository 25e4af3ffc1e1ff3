//! What holds for the command line as a whole.

use std::process::{Command, Stdio};

use crate::support::{Process, spinfeed};

/// The commands that `--help` lists under `parent`.
fn subcommands(parent: &[String]) -> Vec<String> {
    let help = Process::run(spinfeed(parent).arg("--help")).exited(0).stdout;
    let list = help.lines().skip_while(|line| *line != "Commands:").take_while(|line| !line.is_empty());
    let names = list.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    names.filter(|name| !["", "help"].contains(name)).map(String::from).collect()
}

#[test]
fn every_command_has_an_example_in_its_help() {
    let mut commands = vec![Vec::new()];
    let mut checked = 0;
    while let Some(command) = commands.pop() {
        let children = subcommands(&command);
        if children.is_empty() || command.is_empty() {
            let help = Process::run(spinfeed(&command).arg("--help")).stdout;
            let examples = help.split_once("Example").unwrap_or_default().1;
            assert!(examples.contains(&format!("spinfeed {}", command.join(" "))), "{command:?}:\n{help}");
            checked += 1;
        }
        commands.extend(children.into_iter().map(|child| [command.clone(), vec![child]].concat()));
    }
    assert!(checked >= 7);
}

#[test]
fn bash_completes_commands_and_their_flags() {
    let script = Process::run(&mut spinfeed(["completions", "bash"])).exited(0).stdout;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    let complete = |words: &[&str]| {
        let steps = r#". "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _spinfeed spinfeed "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}""#;
        Process::run(Command::new("bash").args(["-c", steps]).arg(file.path()).args(words)).exited(0).stdout
    };
    assert_eq!(complete(&["spinfeed", "doc"]), "doctor\n");
    assert_eq!(complete(&["spinfeed", "stats", "--li"]), "--listen\n");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    for arguments in [&["completions", "zsh"][..], &["doctor", "--jitter-ms", "0"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = spinfeed(arguments).stdout(writer).stderr(Stdio::piped()).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && !stderr.contains("error"), "{stderr}");
    }
}

#[test]
fn top_without_a_terminal_points_to_stats() {
    let folder = tempfile::tempdir().unwrap();
    let refused = Process::run(spinfeed(["top", "--socket"]).arg(folder.path().join("none"))).exited(1);
    assert!(refused.stderr.contains("spinfeed stats"), "{}", refused.stderr);
}
