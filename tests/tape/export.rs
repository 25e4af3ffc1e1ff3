//! `spinfeed export`. JSON is held against `tail`, and the tables against JSON.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;
use spinfeed::internals::emit::{Definition, definition_records};
use spinfeed::internals::relay::loss;
use spinfeed::internals::tape::Rotation;

use crate::rig::{TestDir, partial_snapshot};
use crate::script::{Script, with_word};

const EXPORT: &str = "export a.000001.tape";

/// A row's cells that are not null.
type Row = BTreeMap<String, String>;

fn recorded(seed: u64) -> TestDir {
    let dir = TestDir::new();
    dir.record(1, &Script::new(seed, 60).records, Rotation::default());
    dir
}

/// The rows that the JSON lines should become.
fn rows_of_json(dir: &TestDir) -> Vec<Row> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut rows = Vec::new();
    for line in dir.start(EXPORT).wait().exited(0).json_lines() {
        let cells = line
            .as_object()
            .unwrap()
            .iter()
            .filter(|(key, value)| !value.is_null() && !["bids", "asks"].contains(&&key[..]));
        let (row, before) = (
            Row::from_iter(cells.map(|(key, value)| (key.clone(), text(value).replace("e+", "e")))),
            rows.len(),
        );
        for (key, side) in [("bids", "buy"), ("asks", "sell")] {
            for level in line[key].as_array().into_iter().flatten() {
                let own = [("side", side.into()), ("price", text(&level[0])), ("qty", text(&level[1]))];
                rows.push(row.clone().into_iter().chain(own.map(|(key, cell)| (key.into(), cell))).collect());
            }
        }
        if rows.len() == before {
            rows.push(row);
        }
    }
    rows.iter_mut().for_each(|row| row.retain(|_, cell| !cell.is_empty()));
    rows
}

fn rows_of_csv(text: &str) -> Vec<Row> {
    let cells = |line: &str| {
        let mut is_quoted = false;
        let cells = line.split(move |letter| {
            is_quoted ^= letter == '"';
            letter == ',' && !is_quoted
        });
        let unquote = |cell: &str| {
            cell.strip_prefix('"').map_or(cell.into(), |rest| rest[..rest.len() - 1].replace("\"\"", "\""))
        };
        cells.map(unquote).collect::<Vec<String>>()
    };
    let header = cells(text.lines().next().unwrap());
    let row = |line| {
        assert_eq!(cells(line).len(), header.len(), "{line}");
        header.iter().cloned().zip(cells(line)).filter(|(_, cell)| !cell.is_empty()).collect()
    };
    text.lines().skip(1).map(row).collect()
}

#[test]
fn a_snapshot_says_where_its_complete_part_ends_in_the_last_two_columns() {
    let (dir, definition) = (TestDir::new(), Definition { symbol: "X", ..<_>::default() }.build());
    let records = definition_records(&definition, 0, 0).into_iter().chain(partial_snapshot(99));
    let numbered = Vec::from_iter(records.zip(1..).map(|(record, seq)| with_word(record, 0, seq)));
    dir.record(1, &numbered, Rotation::default());
    let csv = dir.start(&format!("{EXPORT} --format csv")).wait().exited(0).stdout;
    assert!(csv.lines().next().unwrap().ends_with(",truncated,bids_complete_to,asks_complete_to"));
    assert_eq!(csv.lines().filter(|line| line.ends_with(",99,")).count(), 2);
    assert_eq!(rows_of_csv(&csv), rows_of_json(&dir));
}

#[test]
fn json_lines_are_those_that_tail_prints() {
    let dir = recorded(1);
    let replay = dir.start("replay a.000001.tape --socket control.sock --speed max");
    let tail = dir.start("tail --socket control.sock --json").wait().exited(0);
    replay.wait().exited(0);
    assert!(tail.json_lines().len() > 300);
    assert_eq!(dir.start(EXPORT).wait().exited(0).stdout, tail.stdout);
}

#[test]
fn csv_holds_every_value_of_the_json() {
    let dir = recorded(2);
    dir.start(&format!("{EXPORT} --out all.csv")).wait().exited(0);
    assert_eq!(rows_of_csv(&fs::read_to_string(dir.path("all.csv")).unwrap()), rows_of_json(&dir));
}

#[test]
fn a_choice_narrows_rows_and_columns_but_never_hides_an_overrun() {
    let dir = TestDir::new();
    let records = Script::new(3, 60).records;
    dir.record(1, &[&records[..200], &[loss(50, 0)], &records[250..]].concat(), Rotation::default());
    let chosen =
        dir.start(&format!("{EXPORT} --format csv --type bbo --symbol btcusdt,NOPE")).wait().exited(0);
    let header = "type,seq,venue,symbol,event_ns,recv_ns,publish_ns,update_id,bid_price,bid_qty,ask_price,ask_qty,lost\n";
    assert!(chosen.stdout.starts_with(header), "{}", chosen.stdout);
    assert!(chosen.stderr.contains("no instrument NOPE") && !chosen.stderr.contains("btcusdt"));
    let mut wanted = rows_of_json(&dir);
    wanted.retain(|row| row["type"] == "overrun" || (row["type"] == "bbo" && row["symbol"] == "BTCUSDT"));
    assert!(wanted.len() > 5 && wanted.iter().any(|row| row.get("lost").is_some_and(|lost| lost == "50")));
    assert_eq!(rows_of_csv(&chosen.stdout), wanted);
    assert!(
        dir.start(&format!("{EXPORT} --type trades")).wait().exited(2).stderr.contains("possible values")
    );
}

#[test]
fn it_replaces_a_file_only_when_asked_and_a_recording_never() {
    let dir = recorded(4);
    fs::write(dir.path("out.jsonl"), "precious".repeat(100_000)).unwrap();
    assert!(dir.start(&format!("{EXPORT} --out out.jsonl")).wait().exited(1).stderr.contains("add --force"));
    let refusal = dir.start(&format!("{EXPORT} --out ./a.000001.tape --force")).wait().exited(1).stderr;
    assert!(refusal.contains("is one of the recordings"));
    dir.start(&format!("{EXPORT} --out out.jsonl --force")).wait().exited(0);
    assert_eq!(fs::read_to_string(dir.path("out.jsonl")).unwrap(), dir.start(EXPORT).wait().stdout);
}

#[cfg(not(feature = "parquet"))]
#[test]
fn without_its_feature_parquet_says_how_to_get_it() {
    let dir = recorded(5);
    assert!(
        dir.start(&format!("{EXPORT} --out all.parquet"))
            .wait()
            .exited(1)
            .stderr
            .contains("--features parquet")
    );
    assert!(!dir.path("all.parquet").exists());
}

#[cfg(feature = "parquet")]
#[test]
fn parquet_holds_every_value_of_the_json() {
    use parquet::file::reader::SerializedFileReader;
    use parquet::record::Field;
    use spinfeed::market::Decimal;

    let dir = recorded(5);
    dir.start(&format!("{EXPORT} --out all.parquet")).wait().exited(0);
    let wanted = rows_of_json(&dir);
    let rows =
        Vec::from_iter(SerializedFileReader::new(fs::File::open(dir.path("all.parquet")).unwrap()).unwrap());
    assert_eq!(rows.len(), wanted.len());
    for (row, mut wanted) in rows.into_iter().zip(wanted) {
        for (name, field) in row.unwrap().get_column_iter().filter(|(_, field)| **field != Field::Null) {
            let wanted = wanted.remove(name).unwrap_or_default();
            match field {
                Field::Decimal(found) => {
                    let wanted: Decimal = wanted.parse().unwrap();
                    let unscaled = i128::from(wanted.mantissa) * 10_i128.pow((18 + wanted.exponent) as u32);
                    assert_eq!((found.data(), found.scale()), (&unscaled.to_be_bytes()[..], 18), "{name}");
                }
                Field::Double(found) => assert_eq!(*found, wanted.parse::<f64>().unwrap(), "{name}"),
                Field::Str(found) => assert_eq!(*found, wanted, "{name}"),
                found => assert_eq!(found.to_string(), wanted, "{name}"),
            }
        }
        assert_eq!(wanted, Row::new());
    }
}
