//! The two commands as a user meets them, on a host that is connected to nothing.

use std::ffi::CString;

use rusteron_media_driver::bindings::aeron_threading_mode_t;
use rusteron_media_driver::{AeronDriver, AeronDriverContext, AeronIdleStrategyKind};
use spinfeed::client::End;
use spinfeed::market::Kind;

use crate::checked_reader::CheckedReader;
use crate::hosts::Switch;
use crate::support::{Process, repository, spinfeed, wait_until};

#[test]
fn through_a_running_driver_a_recording_arrives_whole_and_the_drivers_end_is_a_failure() {
    let folder = tempfile::tempdir().unwrap();
    let context = AeronDriverContext::new().unwrap();
    context.set_dir(&CString::new(folder.path().join("driver").to_str().unwrap()).unwrap()).unwrap();
    context.set_threading_mode(aeron_threading_mode_t::AERON_THREADING_MODE_SHARED).unwrap();
    context.set_shared_idle_strategy_kind(AeronIdleStrategyKind::Backoff).unwrap();
    let driver = AeronDriver::launch_embedded_guard(context, false);
    let start = |arguments: &str| Process::start(spinfeed(arguments.split(' ')).current_dir(folder.path()));
    let link = "--channel aeron:ipc?term-length=1m --aeron-dir driver --idle backoff";
    let receiver = start(&format!("bridge aeron receive --socket far {link}"));
    let sender = start(&format!("bridge aeron send --socket near {link}"));
    sender.wait_for_stderr("a receiver is listening");

    // The replay waits for the sender and one more reader, who comes once the far ring has one too.
    std::fs::copy(repository("tests/tape/fixtures/v1.tape"), folder.path().join("a.tape")).unwrap();
    let replay = start("replay a.tape --socket near --speed max --wait-for 2");
    let mut readers = ["far", "near"].map(|socket| CheckedReader::attach(&folder.path().join(socket)));
    wait_until("both rings' ends", || {
        readers.iter_mut().for_each(CheckedReader::watch);
        readers.iter().all(|reader| reader.end == Some(End::Clean))
    });
    let [far, near] = &readers;
    far.assert_agrees_with(near);
    assert_eq!((far.all(Kind::Trade), &far.overruns), (near.all(Kind::Trade), &near.overruns));
    replay.wait().exited(0);

    drop(driver);
    for bridge in [sender, receiver] {
        assert!(bridge.wait().exited(1).stderr.contains("Aeron"));
    }
}

#[test]
fn what_cannot_work_is_refused_with_its_cause() {
    let (folder, switch) = (tempfile::tempdir().unwrap(), Switch::new());
    let (host, socket) = (switch.add_host(1), folder.path().join("control.sock"));
    let start = |arguments| host.start(&format!("bridge aeron {arguments} --socket {}", socket.display()));
    for (arguments, code, cause) in [
        ("send --channel 10.77.0.2:40123", 1, "is not an Aeron channel"),
        ("send --channel aeron:udp?endpoint=10.77.0.2", 1, "=10.77.0.2: (22) Invalid argument: port invalid"),
        ("send --channel aeron:udp?endpoint=239.77.0.1:40123|fc=min", 1, "would hold up the others"),
        ("send --channel aeron:udp?control-mode=manual", 1, "give both or neither"),
        ("send --channel aeron:ipc --aeron-dir absent", 1, "no Aeron media driver runs in absent"),
        ("receive --channel aeron:udp?endpoint=10.77.0.9:40123", 1, "Cannot assign requested address"),
        ("receive --channel aeron:ipc --stale-after 10ms", 2, "give 200ms or more"),
    ] {
        let stderr = start(arguments).wait().exited(code).stderr;
        assert!(stderr.contains(cause), "{stderr}");
    }
    let first = start("receive --channel aeron:ipc --idle backoff");
    first.wait_for_stderr("waiting for a sender");
    assert!(start("receive --channel aeron:ipc").wait().exited(1).stderr.contains("already serving"));
    first.terminate().exited(0);

    host.shell("mount -o remount,size=4m /dev/shm");
    let stderr = start("send --channel aeron:udp?endpoint=10.77.0.2:40123").wait().exited(1).stderr;
    assert!(stderr.contains("in /dev/shm: (28) No space left"), "{stderr}");
}
