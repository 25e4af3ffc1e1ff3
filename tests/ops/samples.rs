//! The configuration files that we ship, and the one that came before them. None is ever run.

use std::fs;
use std::path::Path;

use spinfeed::internals::engine::Config;

use crate::support::{Process, repository, shared, spinfeed};

const SAMPLES: [&str; 3] = ["config/config.yaml", "config/starbase.yaml", "config/tuned-host.yaml"];

/// Turns on the commented keys for which `is_wanted` holds.
fn uncommented(text: &str, is_wanted: impl Fn(&str) -> bool) -> Config {
    let lines = text.lines().map(|line| match line.strip_prefix("  #") {
        Some(setting) if !setting.starts_with(' ') && is_wanted(line) => format!("  {setting}\n"),
        _ => format!("{line}\n"),
    });
    Config::parse(&String::from_iter(lines), Path::new("")).unwrap()
}

#[test]
fn the_samples_pass_the_check_but_for_a_network_that_this_host_lacks() {
    for sample in SAMPLES {
        let mut check = spinfeed(["run", "--check", "--config"]);
        let done = Process::run(check.arg(repository(sample)).env("BINANCE_API_KEY", "key"));
        // These are checked last.
        let lacks_network = ["no AF_XDP on eth1", "no route leads"].iter().any(|it| done.stderr.contains(it));
        done.exited(lacks_network.into());
    }
}

#[test]
fn a_commented_key_is_a_true_default_or_a_valid_example() {
    for sample in SAMPLES {
        let text = fs::read_to_string(repository(sample)).unwrap();
        let as_shipped = uncommented(&text, |_| false);
        assert_eq!(uncommented(&text, |line| !line.contains("# example")), as_shipped);
        assert_ne!(uncommented(&text, |_| true), as_shipped);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_original_designs_file_lacks_only_a_key() {
    let design = fs::read_to_string(shared("protocols/original-design.md")).unwrap();
    let section = design.split_once("## 7. Configuration").unwrap().1;
    let file = tempfile::NamedTempFile::new().unwrap();
    let check = |text: &str| {
        fs::write(&file, text).unwrap();
        Process::run(spinfeed(["run", "--check", "--config"]).arg(file.path()))
    };
    let text = section.split("```").nth(1).unwrap().trim_start_matches("yaml");
    assert!(check(text).exited(1).stderr.contains("no Binance API key"));
    check(&text.replace("YOUR_ED25519_API_KEY", "key")).exited(0);
}
