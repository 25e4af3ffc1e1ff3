//! What a segment with room for a year of listings takes.

use std::os::fd::{AsFd, OwnedFd};

use rustix::mm::{MlockAllFlags, mlockall};
use spinfeed::internals::emit::{Definition, Origin};
use spinfeed::internals::shm::{View, Writer, WriterOptions};
use spinfeed::market::InstrumentId;

use crate::support::Process;

const CAPACITY: usize = 393_216;
const ENTRY_BYTES: usize = 1664;
/// The header, the ring, the counters and the spare entries.
const EMPTY_BYTES: usize = 16 << 20;

fn create() -> (Writer, OwnedFd) {
    let options = WriterOptions {
        ring_slots: 1024,
        max_instruments: CAPACITY,
        huge_pages: false,
        wants_positions: false,
    };
    let (writer, segment, backing) = Writer::create(options).unwrap();
    assert!(backing.bytes < EMPTY_BYTES && backing.max_bytes > CAPACITY * ENTRY_BYTES, "{backing:?}");
    (writer, segment)
}

fn list(writer: &mut Writer, id: u32) {
    let id = InstrumentId(id);
    assert!(writer.make_room_for(id));
    writer.define(&Definition { id, symbol: "X", ..Definition::default() }.build(), 0, 0, 0);
    writer.publish(Origin { instrument: id, ..Origin::default() }.index_price(1), 0);
}

fn allocated_bytes(segment: &OwnedFd) -> usize {
    rustix::fs::fstat(segment).unwrap().st_blocks as usize * 512
}

fn page_faults_of_this_thread() -> u64 {
    let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').nth(7).unwrap().parse().unwrap()
}

#[test]
fn the_table_takes_memory_as_it_is_listed_and_a_reader_adds_none() {
    let (mut writer, segment) = create();
    assert!(allocated_bytes(&segment) < EMPTY_BYTES);
    (0..20_000).for_each(|id| list(&mut writer, id));
    writer.table_memory().commit_spare().unwrap();
    let bytes = allocated_bytes(&segment);
    assert!((28_000 * ENTRY_BYTES..20_200 * ENTRY_BYTES + EMPTY_BYTES).contains(&bytes), "{bytes}");

    let view = View::open(segment.as_fd()).unwrap();
    let ids = (0..CAPACITY as u32).map(InstrumentId);
    assert_eq!(ids.filter(|&id| view.values(id).count() == 1).count(), 20_000);
    assert_eq!((view.instruments_named("x").count(), allocated_bytes(&segment)), (20_000, bytes));
    assert!(!writer.make_room_for(InstrumentId(CAPACITY as u32)));
}

#[test]
fn the_writer_takes_no_page_fault_while_another_thread_commits_ahead() {
    let (mut writer, _segment) = create();
    let memory = writer.table_memory().clone();
    let faults = [0, 8000, 16_000, 24_000, 32_000].map(|first| {
        std::thread::scope(|scope| scope.spawn(|| memory.commit_spare().unwrap()).join().unwrap());
        let before = page_faults_of_this_thread();
        (first..first + 8000).for_each(|id| list(&mut writer, id));
        page_faults_of_this_thread() - before
    });
    // The first round also brings in this test's own code and stack. The rest are alike, so a fault of the writer's
    // would show in each. A stray one, as when the kernel moves a page to compact memory, does not.
    assert!(faults[1..].contains(&0), "{faults:?}");
}

#[test]
#[ignore = "needs root"]
fn a_process_that_has_locked_its_memory_does_not_fill_the_table() {
    const IN_CHILD: &str = "SPINFEED_TEST_LOCKS_MEMORY";
    if std::env::var_os(IN_CHILD).is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        let output = Process::run(child.args(["--ignored", "--exact", &name]).env(IN_CHILD, "1")).exited(0);
        return assert!(output.stdout.contains("1 passed"), "{}", output.stdout);
    }
    mlockall(MlockAllFlags::FUTURE).unwrap();
    let (writer, segment) = create();
    let _view = View::open(segment.as_fd()).unwrap();
    assert!(writer.table_memory().is_locked() && allocated_bytes(&segment) < EMPTY_BYTES);
}
