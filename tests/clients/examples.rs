//! The strategies in `docs/examples` all tell the same story.

use std::path::Path;
use std::process::Command;

use spinfeed::internals::emit::Origin;
use spinfeed::market::{Flags, Kind, State};

use crate::rig::{Rig, depth, origin, refresh, status, trade};
use crate::support::{Process, repository};
use crate::toolchain::{Build, compile, python, rust_example};

const STORY: &str = "\
watching BTCUSDT, tick 0.05
trading
sell 0.002 at 99.95, book 99.95 / 100.05
sell 0.003 at 99.90, book 99.90 / 100.05
standing aside
trading
standing aside
trading
standing aside
";

fn tells_the_story(mut strategy: Command, folder: &Path) {
    let socket = folder.join("s");
    let mut rig = Rig::start(&socket);
    rig.list(0, "ETHUSDT");
    rig.list(1, "BTCUSDT");
    let unknown =
        Process::run(Command::new(strategy.get_program()).args(strategy.get_args()).arg("NO").arg(&socket));
    assert!(unknown.exited(1).stderr.contains("has no instrument"));

    let strategy = Process::start(strategy.arg("BTCUSDT").arg(&socket));
    strategy.wait_for_stdout("watching");
    let book = depth(1, Kind::Depth, refresh(), &[(9995, 1), (9990, 5)], &[(10_005, 1)]);
    rig.publish(&[trade(origin(1), 9995, 1)]);
    rig.publish(&book);
    rig.publish(&[trade(origin(1), 9995, 2), trade(origin(0), 1, 1)]);
    rig.publish(&depth(1, Kind::Depth, Flags::NONE, &[(9995, 0)], &[]));
    rig.publish(&[trade(origin(1), 9990, 3), status(1, State::Stale), trade(origin(1), 9990, 4)]);
    rig.publish(&[status(1, State::Live), Origin::loss(9, 0), trade(origin(1), 9990, 5)]);
    rig.publish(&book);
    rig.stall();
    strategy.wait_for_stdout(STORY);
    rig.close();
    assert_eq!(strategy.wait().exited(0).stdout, STORY);
}

fn compiled(build: Build, source: &str) {
    let folder = tempfile::tempdir().unwrap();
    tells_the_story(compile(build, &repository(source), folder.path()), folder.path());
}

#[test]
#[ignore = "builds the crate again, without its default features"]
fn rust() {
    tells_the_story(rust_example("strategy"), tempfile::tempdir().unwrap().path());
}

#[test]
#[ignore = "needs the sanitizers"]
fn c() {
    compiled(Build::SanitizedC, "docs/examples/strategy.c");
}

#[test]
#[ignore = "needs a C++ compiler and the sanitizers"]
fn cpp() {
    compiled(Build::SanitizedCpp, "docs/examples/strategy.cpp");
}

#[test]
#[ignore = "needs Python and pip"]
fn python_3() {
    tells_the_story(python("docs/examples/strategy.py"), tempfile::tempdir().unwrap().path());
}
