//! Loading and checking schemas: the standard's errors, file encodings, includes and limits.

use std::fs;

use spinfeed::internals::sbe::{Checked, Severity};

use crate::support::{Process, repository, spinfeed};
use crate::tool::{assert_mentions, schema_xml};

fn message(members: &str) -> String {
    format!(r#"<message name="M" id="1">{members}</message>"#)
}

#[track_caller]
fn refusal(xml: &str) -> String {
    Checked::bytes(xml.as_bytes()).into_schema().unwrap_err().to_string()
}

#[test]
fn each_error_in_the_standards_list_is_found_on_its_line() {
    use Severity::{Error, Warning};
    let int = |attributes: &str| format!(r#"<type name="T" primitiveType="uint8" {attributes}/>"#);
    let field = |attributes: &str| message(&format!(r#"<field name="f" id="1" type="T" {attributes}/>"#));
    let two = |second: &str| message(&format!(r#"<field name="f" id="1" type="int8"/>{second}"#));
    let (none, group) =
        (String::new, r#"<group name="g" id="3"><field name="e" id="4" type="int8"/></group>"#);
    for (types, messages, severity, line, expected) in [
        (none(), field(""), Error, 3, "undefined type `T`"),
        (r#"<enum name="E" encodingType="unit8"/>"#.into(), none(), Error, 2, "write `uint8`"),
        (int("") + &int(r#"length="2""#), none(), Error, 2, "duplicate name"),
        (int(r#"nullValue="0""#), none(), Warning, 2, "nullValue but is not optional"),
        (int(r#"presence="optional" nullValue="256""#), none(), Error, 2, "uint8 cannot hold"),
        (int(r#"maxValue="256""#), none(), Warning, 2, "uint8 cannot hold"),
        (int(r#"minValue="low""#), none(), Error, 2, "not a uint8"),
        (int(r#"semanticType="Qty""#), field(r#"semanticType="Price""#), Error, 3, "semanticType"),
        (int(r#"presence="optional""#), field(r#"presence="required""#), Warning, 3, "presence that differs"),
        (int(r#"presence="constant""#), none(), Error, 2, "constant but has no value"),
        (
            r#"<enum name="E" encodingType="char"><validValue name="A"/></enum>"#.into(),
            none(),
            Error,
            2,
            "has no value",
        ),
        (
            int(""),
            field(r#"offset="9""#).replace(r#""M""#, r#""M" blockLength="4""#),
            Error,
            3,
            "blockLength 4",
        ),
        (none(), two(r#"<field name="g" id="2" type="int8" offset="0"/>"#), Error, 3, "has offset 0"),
        (none(), two(r#"<field name="g" id="1" type="int8"/>"#), Error, 3, "duplicate id"),
        (none(), two(r#"<field name="f" id="2" type="int8"/>"#), Error, 3, "duplicate name"),
        (
            int(""),
            two("") + r#"<message name="N" id="2"><field name="g" id="1" type="T"/></message>"#,
            Warning,
            3,
            "has id 1",
        ),
        (
            int(""),
            two("") + r#"<message name="N" id="2"><field name="f" id="1" type="T"/></message>"#,
            Warning,
            3,
            "another type",
        ),
        (
            none(),
            two(&format!(r#"{group}<field name="h" id="2" type="int8"/>"#)),
            Error,
            3,
            "comes after a <group>",
        ),
        (int(""), field(r#"sinceVersion="2""#), Error, 3, "above the schema's version"),
    ] {
        let Checked { schema, diagnostics, .. } = Checked::bytes(schema_xml(&types, &messages).as_bytes());
        let [found] = &diagnostics[..] else { panic!("{expected}: {diagnostics:#?}") };
        assert_mentions(&found.to_string(), expected);
        assert_eq!(
            (found.severity, found.location.line, schema.is_some()),
            (severity, line, severity == Warning),
            "{found}"
        );
    }
    assert_mentions(&refusal(r#"<messageSchema id="1"/>"#), "no message header type `messageHeader`");
}

#[test]
fn the_command_lists_every_finding_and_strict_makes_warnings_fatal() {
    let folder = tempfile::tempdir().unwrap();
    let check = |flags: &[&str], types: &str| {
        fs::write(folder.path().join("venue.xml"), schema_xml(types, "")).unwrap();
        Process::run(spinfeed(["sbe", "check", "venue.xml"]).args(flags).current_dir(&folder))
    };
    let harmless = r#"<type name="T" primitiveType="int8" nullValue="0"/>"#;
    assert_mentions(&check(&[], harmless).exited(0).stderr, "venue.xml:2: warning:");
    assert_mentions(&check(&["--strict"], harmless).exited(1).stderr, "venue.xml:2: error:");
    let stderr = check(&[], "<type name=\"A\"/>\n<type name=\"B\"/>").exited(1).stderr;
    for expected in ["venue.xml:2: error:", "venue.xml:3: error:", "; add the attribute", "2 errors"] {
        assert_mentions(&stderr, expected);
    }
}

#[test]
fn our_own_schemas_are_valid() {
    let schemas = fs::read_dir(repository("config/schemas")).unwrap().map(|entry| entry.unwrap().path());
    Process::run(spinfeed(["sbe", "check"]).args(schemas)).exited(0);
}

#[test]
fn a_schema_loads_however_it_was_saved() {
    let xml = schema_xml("", r#"<message name="M" id="1" description="café"/>"#);
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let latin1 = |text: &str| text.chars().map(|letter| letter as u8).collect::<Vec<_>>();
    let marked = format!("\u{feff}{xml}");
    for bytes in [
        marked.clone().into_bytes(),
        wide(&marked, u16::to_le_bytes),
        wide(&marked, u16::to_be_bytes),
        wide(&format!(r#"<?xml version="1.0" encoding="UTF-16"?>{xml}"#), u16::to_le_bytes),
        latin1(&format!(r#"<?xml version="1.0" encoding="ISO-8859-1"?>{xml}"#)),
        latin1(&xml),
        format!(
            r#"<!DOCTYPE messageSchema SYSTEM "absent.dtd" [<!ENTITY e "é">]>{}"#,
            xml.replace('é', "&e;")
        )
        .into(),
    ] {
        assert_eq!(Checked::bytes(&bytes).into_schema().unwrap().messages[0].block.about.description, "café");
    }
}

#[test]
fn only_local_files_are_included_and_an_error_names_its_own_file() {
    let folder = tempfile::tempdir().unwrap();
    let include = |href: &str| format!(r#"<include xmlns="http://www.w3.org/2001/XInclude" href="{href}"/>"#);
    fs::write(folder.path().join("broken.xml"), "<types>\n\n\n<type name=\"T\"/></types>").unwrap();
    for (href, expected) in [
        ("broken.xml", "broken.xml:4: error"),
        ("main.xml", "includes itself"),
        ("absent.xml", "is not a file"),
        ("http://127.0.0.1/types.xml", "nothing is fetched"),
    ] {
        let main = folder.path().join("main.xml");
        fs::write(&main, schema_xml("", &include(href))).unwrap();
        assert_mentions(&Checked::file(&main).into_schema().unwrap_err().to_string(), expected);
    }
}

#[test]
fn cycles_deep_nesting_and_multiplication_are_refused() {
    let chain = |length: usize, refs: usize, last: &str| {
        let link = |level: usize| {
            let target = if level == length { last.to_owned() } else { format!("c{}", level + 1) };
            let refs: String = (0..refs).map(|n| format!(r#"<ref name="r{n}" type="{target}"/>"#)).collect();
            format!(r#"<composite name="c{level}">{refs}</composite>"#)
        };
        schema_xml(&(0..=length).map(link).collect::<String>(), "")
    };
    assert_mentions(&refusal(&chain(3, 1, "c0")), "contain itself");
    assert_mentions(&refusal(&chain(2000, 1, "int8")), "more than 32 deep");
    assert_mentions(&refusal(&chain(28, 2, "int8")), "more than 4096 members");

    let groups = r#"<group name="g" id="1">"#.repeat(50_000) + &"</group>".repeat(50_000);
    assert_mentions(&refusal(&schema_xml("", &message(&groups))), "nested more than 40 deep");

    let entities: String =
        (1..12).map(|n| format!(r#"<!ENTITY e{n} "{}">"#, format!("&e{};", n - 1).repeat(10))).collect();
    let xml = schema_xml("", r#"<message name="M" id="1" description="&e11;"/>"#);
    assert_mentions(&refusal(&format!(r#"<!DOCTYPE s [<!ENTITY e0 "ha">{entities}]>{xml}"#)), "entit");
}
