//! Our schema against layout tables that were derived from Deribit's own.

use std::path::Path;

use serde_json::{Value, json};

use crate::sbe::schema::{Block, Checked, Field, Kind};

/// The type's name as the tables spell it.
fn type_name(field: &Field) -> String {
    match (field.encoding.about.name.as_str(), &field.encoding.kind) {
        ("Timestamp", _) => "ts".into(),
        ("Price9", _) => "P9".into(),
        ("Quantity", _) => "Q".into(),
        ("double", _) => "f64".into(),
        (_, Kind::Simple(text)) if text.length > 1 => format!("c{}", text.length),
        (name, Kind::Simple(_)) => name.replace("uint", "u").replace("int", "i"),
        (name, _) => name.into(),
    }
}

fn assert_agrees(block: &Block, table: &Value) {
    let describe = |field: &Field| {
        json!({
            "name": field.about.name, "type": type_name(field), "off": field.offset, "size": field.size(),
            "opt": field.is_optional(), "since": field.about.since_version,
        })
    };
    let name = &block.about.name;
    assert_eq!((&json!(name), &json!(block.length)), (&table["name"], &table["block"]));
    assert_eq!(Value::from_iter(block.fields.iter().map(describe)), table["fields"], "{name}");
    let list = |key: &str| table[key].as_array().map_or(&[][..], Vec::as_slice);
    assert_eq!((block.groups.len(), block.data.len()), (list("groups").len(), list("data").len()), "{name}");
    block.groups.iter().zip(list("groups")).for_each(|(group, table)| assert_agrees(&group.entry, table));
}

#[test]
#[ignore = "needs ../shared"]
fn every_field_of_every_message_agrees_with_the_layout_tables() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let schema = Checked::file(&root.join("config/schemas/starbase-market-data.xml")).into_schema().unwrap();
    let tables = std::fs::read(root.join("../shared/data/starbase/layouts.json")).unwrap();
    let tables = &serde_json::from_slice::<Value>(&tables).unwrap()["market_data_v2"];
    assert_eq!(
        (schema.id, schema.version, schema.messages.len()),
        (2102, 2, tables.as_object().unwrap().len())
    );
    for message in &schema.messages {
        assert_agrees(&message.block, &tables[message.template_id.to_string()]);
    }
}
