//! Rotation, damage and the joining of files, without processes.

use std::fs;
use std::io::Cursor;
use std::time::Duration;

use spinfeed::internals::relay::Mirror;
use spinfeed::internals::tape::format::{BlockHeader, FileHeader, block};
use spinfeed::internals::tape::{Damage, Piece, Rotation, StartTime, TapeReader, TapeWriter};
use spinfeed::market::{Kind, Record};

use crate::rig::{TestDir, header, stream};
use crate::script::{START_NS, STEP_NS, Script, lost};

const SMALL_FILES: Rotation = Rotation { bytes: Some(16 * 1024), every: None };

/// All that a reader knows after these records.
fn state_after(records: &[Record]) -> Vec<Record> {
    let mut mirror = Mirror::new(4);
    records.iter().for_each(|record| _ = mirror.apply(record));
    mirror.snapshot(0)
}

fn real(records: &[Record]) -> Vec<Record> {
    records.iter().copied().filter(|record| record.seq() != 0).collect()
}

/// A file of three blocks, and where each block ends.
fn three_blocks(records: &[Record]) -> (Vec<u8>, Vec<usize>) {
    let mut writer = TapeWriter::new(Vec::new(), &header(1)).unwrap();
    let write = |records| writer.write(block::RECORDS, records).map(|()| writer.bytes() as usize).unwrap();
    let ends = records[..15].chunks(5).map(write).collect();
    (writer.finish().unwrap().0, ends)
}

fn read(bytes: &[u8]) -> (Vec<Record>, Vec<Damage>) {
    let (mut reader, mut found) = (TapeReader::new(Cursor::new(bytes)).unwrap(), (Vec::new(), Vec::new()));
    while let Some(piece) = reader.next_piece().unwrap() {
        match piece {
            Piece::Opening(records) | Piece::Records(records) => found.0.extend(records),
            Piece::Damage(damage) => found.1.push(damage),
        }
    }
    found
}

#[test]
fn cut_at_any_byte_a_file_gives_its_complete_blocks_and_says_so() {
    let records = Script::new(1, 5).records;
    let (bytes, ends) = three_blocks(&records);
    assert_eq!(read(&bytes), (records[..15].to_vec(), vec![]));
    for length in FileHeader::BYTES..bytes.len() {
        let whole = ends.iter().filter(|&&end| end <= length).count();
        let at = ends[..whole].last().copied().unwrap_or(FileHeader::BYTES) as u64;
        assert_eq!(read(&bytes[..length]), (records[..5 * whole].to_vec(), vec![Damage::CutShort { at }]));
    }
}

#[test]
fn any_changed_byte_is_reported_and_costs_one_block_at_most() {
    let records = Script::new(1, 5).records;
    let (mut bytes, ends) = three_blocks(&records);
    for at in 0..bytes.len() {
        bytes[at] ^= 1 << (at % 8);
        if at < FileHeader::BYTES {
            assert!(TapeReader::new(Cursor::new(&bytes)).is_err(), "byte {at}");
        } else {
            let hit = ends.iter().filter(|&&end| end <= at).count();
            let kept =
                records[..15].chunks(5).enumerate().filter(|(block, _)| *block != hit).flat_map(|it| it.1);
            let (found, damage) = read(&bytes);
            assert_eq!((found, damage.len()), (kept.copied().collect(), 1), "byte {at}");
        }
        bytes[at] ^= 1 << (at % 8);
    }
}

#[test]
fn a_missing_block_trailing_bytes_and_a_block_that_lies_are_damage_and_an_unknown_one_is_not() {
    let records = Script::new(1, 5).records;
    let (bytes, ends) = three_blocks(&records);
    let at = ends[0] as u64;
    assert_eq!(read(&[&bytes[..ends[0]], &bytes[ends[1]..]].concat()).1, [Damage::Missing { at }]);
    assert_eq!(read(&bytes.repeat(2)).1, [Damage::Trailing { at: bytes.len() as u64 }]);

    let second = BlockHeader::decode(bytes[ends[0]..].first_chunk().unwrap()).unwrap();
    let with = |header: BlockHeader| {
        let (found, damage) =
            read(&[&bytes[..ends[0]], &header.encode(), &bytes[ends[0] + BlockHeader::BYTES..]].concat());
        (found.len(), damage)
    };
    let unreadable = (10, vec![Damage::Unreadable { from: at, to: ends[1] as u64 }]);
    for records in [0, 4, 6, u32::MAX] {
        assert_eq!(with(BlockHeader { records, ..second }), unreadable);
    }
    assert_eq!(with(BlockHeader { payload_bytes: u32::MAX, ..second }), unreadable);
    assert_eq!(with(BlockHeader { codec: 9, ..second }), unreadable);
    assert_eq!(with(BlockHeader { kind: 9, ..second }), (10, vec![]));
}

#[test]
fn each_rotated_file_stands_alone_and_together_they_are_the_stream() {
    let (dir, script) = (TestDir::new(), Script::new(2, 300));
    let mut files = dir.record(1, &script.records, SMALL_FILES);
    assert!(files.len() > 3, "{files:?}");
    for file in &files {
        assert!(file.metadata().unwrap().len() < 20 * 1024);
        let (alone, is_whole) = stream(std::slice::from_ref(file), None);
        let last_seq = alone.last().unwrap().seq() as usize;
        assert!(is_whole && alone[0].kind() == Kind::Instrument);
        assert_eq!(state_after(&alone), state_after(&script.records[..last_seq]), "{file:?}");
    }
    assert_eq!(stream(&files, None), (script.records.clone(), true));
    files.reverse();
    files.push(files[1].clone());
    assert_eq!(stream(&files, None), (script.records, true), "in another order, and with one twice");
}

#[test]
fn files_rotate_at_multiples_of_the_period() {
    let (dir, script) = (TestDir::new(), Script::new(3, 500));
    let rotation = Rotation { bytes: None, every: Some(Duration::from_secs(1)) };
    let files = dir.record(1, &script.records, rotation);
    assert!(files.len() >= 3);
    for (second, file) in (0..).zip(files) {
        let first_ns = real(&stream(&[file], None).0)[0].publish_ns() - START_NS;
        // A file may begin a few records late, since a small event is never cut.
        assert!((0..30 * STEP_NS).contains(&(first_ns - second * 1_000_000_000)), "{first_ns}");
    }
}

#[test]
fn what_is_missing_shows_as_a_loss_of_its_exact_size_and_the_next_file_brings_the_books_back() {
    let script = Script::new(4, 300);
    type Harm = fn(&mut Vec<u8>);
    let harms: [(&str, Harm); 4] = [
        ("emptied", |bytes| bytes.clear()),
        ("cut short", |bytes| bytes.truncate(9000)),
        ("changed", |bytes| bytes[9000] ^= 1),
        ("changed in its last block", |bytes| *bytes.iter_mut().nth_back(60).unwrap() ^= 1),
    ];
    for (name, harm) in harms {
        let dir = TestDir::new();
        let files = dir.record(1, &script.records, SMALL_FILES);
        let mut bytes = fs::read(&files[1]).unwrap();
        harm(&mut bytes);
        fs::write(&files[1], bytes).unwrap();

        let (records, is_whole) = stream(&files[..3], None);
        let (last_seq, losses) =
            (records.last().unwrap().seq(), Vec::from_iter(records.iter().filter_map(lost)));
        assert_eq!((is_whole, losses), (false, vec![last_seq - real(&records).len() as u64]), "{name}");
        assert_eq!(state_after(&records), state_after(&script.records[..last_seq as usize]), "{name}");
    }
}

#[test]
fn a_damaged_opening_is_a_loss_only_when_it_is_needed() {
    let (dir, script) = (TestDir::new(), Script::new(5, 300));
    let files = dir.record(1, &script.records, SMALL_FILES);
    let mut bytes = fs::read(&files[1]).unwrap();
    bytes[100] ^= 1;
    fs::write(&files[1], bytes).unwrap();
    assert_eq!(stream(&files, None), (script.records, false));
    assert_eq!(stream(&files[1..], None).0[0].kind(), Kind::Loss);
}

#[test]
fn a_start_time_gives_the_books_as_they_stood_and_then_the_rest() {
    let (dir, script) = (TestDir::new(), Script::new(6, 300));
    let files = dir.record(1, &script.records, SMALL_FILES);
    for skipped in (0..script.records.len() - 10).step_by(97) {
        let offset_ns = skipped as i64 * STEP_NS;
        let (records, _) = stream(&files, Some(StartTime::After(offset_ns)));
        assert_eq!(records, stream(&files, Some(StartTime::At(START_NS + offset_ns))).0);
        let (opening, rest) = records.split_at(records.iter().position(|record| record.seq() != 0).unwrap());
        let before = script.records.len() - rest.len();
        assert!((skipped..skipped + 30).contains(&before));
        assert_eq!(
            (state_after(opening), rest),
            (state_after(&script.records[..before]), &script.records[before..])
        );
    }
}
