//! `sbe decode` and `sbe encode` as commands: framings, captures, errors and streaming.

use std::io::Write;
use std::path::PathBuf;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::codec::{bytes_of, line_of, vectors};
use crate::support::{Process, repository, spinfeed};
use crate::tool::{Run, as_lines, assert_mentions, bytes, fixture, hex, sbe};

const EMPTY: &str = "02090200000000";
const EMPTY_JSON: &str = r#"{"message":"Empty","fields":{}}"#;

fn run(words: &str, input: impl AsRef<[u8]>) -> Run {
    sbe(words, &fixture("everything.xml"), input)
}

/// Each line's message name, or its error's offset.
fn outline(run: &Run) -> Value {
    run.lines()
        .iter()
        .map(|line| line[if line["error"].is_null() { "message" } else { "offset" }].clone())
        .collect()
}

/// A capture of one TCP connection: each segment's sequence number and bytes.
fn tcp_capture(segments: &[(u32, &[u8])]) -> Vec<u8> {
    let mut file = bytes("d4c3b2a1 02000400 00000000 00000000 ffff0000 65000000");
    for (sequence, payload) in segments {
        let length = 40 + payload.len() as u32;
        file.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        file.extend(bytes(&format!("4500{length:04x} 00000000 40060000 7f000001 7f000001")));
        file.extend(bytes(&format!("00070009 {sequence:08x} 00000000 50000000 00000000")));
        file.extend(*payload);
    }
    file
}

#[test]
fn every_framing_writes_its_bytes_and_reads_them_back() {
    let lines: Vec<_> = vectors().iter().filter(|vector| vector["version"] != 3).map(line_of).collect();
    for (flags, before) in [
        ("-f raw", ""),
        ("-f sofh", "0000000d5be0"),
        ("-f raw --length-prefix u8", "07"),
        ("-f raw --length-prefix u32be --length-inclusive --packet-header 2", "00000000000b"),
        ("-f pcap --length-prefix u16le --length-inclusive --prefix-size 4 --packet-header 1", "000b000000"),
        ("-f pcap", ""),
    ] {
        let encoded = run(&format!("encode {flags}"), as_lines(&lines)).exited(0).stdout;
        assert!(hex(&encoded).ends_with(&format!("{before}{EMPTY}")), "{flags}: {}", hex(&encoded));
        assert_eq!(run(&format!("decode {flags}"), encoded).exited(0).lines(), lines, "{flags}");
    }
}

#[test]
fn a_bad_hex_line_is_reported_and_the_rest_are_decoded() {
    let input = [EMPTY, "", "zz", "020", "63090200000000", "02080200000000", "0x02 09 02 00 00 00 00\r"];
    let run = run("decode", input.join("\n")).exited(1);
    assert_eq!(outline(&run), json!(["Empty", 16, 19, 23, 38, "Empty"]));
    for (line, expected) in
        run.lines()[1..].iter().zip(["not a hex digit", "is odd", "template id 99", "schema 8, not 9"])
    {
        assert_mentions(line["error"].as_str().unwrap(), expected);
    }
    assert_eq!(
        (&run.lines()[1]["line"], run.stderr.as_str()),
        (&json!(3), "error: 4 errors, 2 messages decoded\n")
    );
}

#[test]
fn decoding_goes_on_only_where_the_framing_allows() {
    let good = format!("0000000d5be0{EMPTY}");
    for (framing, input, expected) in [
        ("sofh", format!("0000000d5be0 63090200000000 {good}"), json!([0, "Empty"])),
        (
            "sofh",
            format!("{good} 0000000df000{EMPTY} 000000065be0 {good}"),
            json!(["Empty", 13, 26, "Empty"]),
        ),
        ("sofh", format!("{good} 000000005be0 {good}"), json!(["Empty", 13])),
        ("sofh", format!("ffffffff5be0 {good}"), json!([0])),
        ("sofh", format!("{good} 0000"), json!(["Empty", 13])),
        ("raw", format!("{EMPTY} 63090200000000 {EMPTY}"), json!(["Empty", 7])),
        ("raw", format!("{EMPTY} 0209"), json!(["Empty", 7])),
    ] {
        assert_eq!(
            outline(&run(&format!("decode -f {framing}"), bytes(&input)).exited(1)),
            expected,
            "{input}"
        );
    }
}

#[test]
fn empty_input_is_no_error_and_contradictory_flags_are_bad_usage() {
    for framing in ["hex", "raw", "sofh", "starbase-tcp", "starbase-udp"] {
        assert_eq!(run(&format!("decode -f {framing}"), "").exited(0).text(), "");
    }
    assert_mentions(&run("decode -f pcap", EMPTY).exited(1).stderr, "not a pcap");
    assert_mentions(&run("decode missing.hex", "").exited(1).stderr, "cannot read missing.hex");
    run("decode -f sofh --packet-header 4", "").exited(2);
    run("decode --port 9", "").exited(2);
}

#[test]
fn a_bad_json_line_leaves_nothing_in_the_output() {
    let run = run("encode", [EMPTY_JSON, "{", "[]", EMPTY_JSON].join("\n")).exited(1);
    assert_eq!(run.text(), as_lines([EMPTY, EMPTY]));
    assert_mentions(&run.stderr, r#""offset":32,"line":2}"#);
}

#[test]
fn a_message_is_printed_before_the_input_ends() {
    for (command, input, expected) in [
        ("decode -f raw", bytes(EMPTY), "Empty"),
        ("decode -f pcap", tcp_capture(&[(0, &bytes(EMPTY))]), "Empty"),
        ("decode", as_lines([EMPTY]).into(), "Empty"),
        ("encode", as_lines([EMPTY_JSON]).into(), EMPTY),
    ] {
        let (reader, mut writer) = std::io::pipe().unwrap();
        let mut tool = spinfeed(["sbe"]);
        let process = Process::start(
            tool.args(command.split(' ')).arg("-s").arg(fixture("everything.xml")).stdin(Stdio::from(reader)),
        );
        writer.write_all(&input).unwrap();
        process.wait_for_stdout(expected);
        drop(writer);
        process.wait().exited(0);
    }
}

#[test]
fn a_tcp_stream_decodes_the_same_under_any_split() {
    let stream: Vec<u8> = vectors().iter().flat_map(bytes_of).collect();
    for size in [1, 2, 5, 61, 1000] {
        let segments: Vec<_> = (0..).step_by(size).zip(stream.chunks(size)).collect();
        let lines = run("decode -f pcap", tcp_capture(&segments)).exited(0).lines();
        assert_eq!(lines, Vec::from_iter(vectors().iter().map(line_of)));
    }
}

#[test]
fn a_hole_in_a_capture_is_reported_and_decoding_resumes() {
    let empty = bytes(EMPTY);
    let capture = tcp_capture(&[(0, &empty), (7, &empty[..3]), (21, &empty)]);
    let decoded = run("decode -f pcap --origin", &capture).exited(1);
    assert_eq!(outline(&decoded), json!(["Empty", 7, 10, "Empty"]));
    let last = decoded.lines().pop().unwrap();
    assert_eq!(
        [&last["packet"], &last["offset"], &last["source"]],
        [&json!(2), &json!(21), &json!("127.0.0.1:7")]
    );
    assert_eq!(outline(&run("decode -f pcap --port 9", &capture[..100]).exited(1)), json!(["Empty", 87]));
    assert_mentions(&run("decode -f pcap --port 8", &capture).exited(0).stderr, "no payload");
}

fn starbase(name: &str) -> PathBuf {
    repository(&format!("config/schemas/starbase-{name}.xml"))
}

#[test]
fn starbase_frames_may_be_padded_in_either_way_or_not_at_all() {
    let frame = |length: u8| {
        format!(
            "db01{length:02x}00 0a000100 0500000000000000 0400000000000000 0300000000000000 0900000000000000"
        )
    };
    let header = json!({"flags": 1, "sequenceNumber": 5, "lastProcessedSeqNo": 4, "sendTimeNs": 3});
    let line =
        json!({"message": "Heartbeat", "version": 1, "fields": {"correlationId": 9}, "header": header});
    let run = |command: &str, input: Vec<u8>| {
        sbe(&format!("{command} -f starbase-tcp"), &starbase("orders"), input)
    };
    let stream = format!("{0} {0} 000000 {1} 000000 {0}", frame(40), frame(43));
    assert_eq!(run("decode", bytes(&stream)).exited(0).lines(), vec![line.clone(); 4]);
    assert_eq!(run("encode", line.to_string().into()).exited(0).stdout, bytes(&frame(40)));
    let too_padded = bytes(&format!("{0} 0000000000000000 {0}", frame(40)));
    assert_eq!(outline(&run("decode", too_padded).exited(1)), json!(["Heartbeat", 47]));
}

#[test]
fn a_logons_secret_is_shown_only_on_request() {
    let logon = [bytes("db006400 01000100"), vec![0; 40], b"hunter2".to_vec(), vec![0; 45]].concat();
    let run =
        |words: &str, input: &[u8]| sbe(&format!("{words} -f starbase-tcp"), &starbase("orders"), input);
    let hidden = run("decode", &logon).exited(0);
    assert_eq!(hidden.lines()[0]["fields"]["secret"], json!({"hidden": true}));
    run("encode", &hidden.stdout).exited(1);
    assert_eq!(run("decode --show-secrets", &logon).lines()[0]["fields"]["secret"], "hunter2");
}

#[test]
fn a_starbase_packet_numbers_its_messages_and_must_hold_them_all() {
    let packet = |count: u8| format!("0100000000000000 6400000000000000 07000000 0100 {count:02x}00");
    let message =
        |template: u8| format!("1800 {template:02x}00 0200 0300 0200000000000000 2a000000 00000000");
    let run = |command: &str, input: Vec<u8>| {
        sbe(&format!("{command} -f starbase-udp"), &starbase("market-data"), input)
    };
    let input = [packet(0), packet(3), message(119), message(77), message(119), packet(2), message(119)];
    let decoded = run("decode", bytes(&input.concat())).exited(1);
    assert_eq!(outline(&decoded), json!(["EndOfCycle", 72, "EndOfCycle", "EndOfCycle", 168]));
    let lines = decoded.lines();
    let header =
        json!({"sendingTime": 1, "seqNum": 102, "channelId": 7, "type": 1, "flags": 3, "transactTime": 2});
    assert_eq!(lines[2]["header"], header);
    assert_eq!(
        run("encode", lines[0].to_string().into()).exited(0).stdout,
        bytes(&(packet(1) + &message(119)))
    );

    let request = json!({"message": "RetransmitRequest", "fields": {"beginSeqNum": 1, "messageCount": 1}});
    assert_eq!(run("encode", request.to_string().into()).exited(0).stdout.len(), 49);
}
