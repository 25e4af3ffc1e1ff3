//! Our schema against layout tables derived from Deribit's, and against the newest of Deribit's own that we have.

use std::path::Path;

use serde_json::{Value, json};

use crate::sbe::schema::{Block, Checked, Field, Kind, Named, Schema};

fn schema(path: &str) -> Schema {
    Checked::file(&Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).into_schema().unwrap()
}

/// A block in the form of the tables.
fn table(block: &Block) -> Value {
    let describe = |field: &Field| {
        let spelling = match field.encoding.about.name.as_str() {
            "Timestamp" => "ts".to_owned(),
            "Price9" => "P9".to_owned(),
            "Decimal72" | "OptionalDecimal72" => "D72".to_owned(),
            "double" => "f64".to_owned(),
            "Padding3" => "pad3".to_owned(),
            name if name.starts_with("Text") => name.replace("Text", "c"),
            name => name.replace("uint", "u").replace("int", "i"),
        };
        json!({
            "name": field.about.name, "type": spelling, "off": field.offset, "size": field.size(),
            "opt": field.is_optional(), "since": field.about.since_version,
        })
    };
    json!({"name": block.about.name, "fields": Value::from_iter(block.fields.iter().map(describe)), "block": block.length})
}

#[test]
#[ignore = "needs ../shared"]
fn every_field_of_every_message_agrees_with_the_layout_tables() {
    let tables = std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/data/starbase/layouts.json"));
    let tables = &serde_json::from_slice::<Value>(&tables.unwrap()).unwrap()["order_entry_v22"];
    let messages = schema("config/schemas/starbase-orders.xml").messages;
    assert_eq!(messages.len(), tables.as_object().unwrap().len());
    for message in &messages {
        let (block, mut ours) = (&message.block, table(&message.block));
        ours["since"] = json!(block.about.since_version);
        ours["groups"] = block.groups.iter().map(|group| table(&group.entry)).collect();
        ours["data"] = json!(block.data.first().map(|text| &text.about.name));
        assert_eq!(ours, tables[message.template_id.to_string()]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_code_and_flag_of_deribits_version_11_has_the_same_number() {
    let numbers = |schema: &Schema, name: &str| {
        let values = match &schema.types.iter().find(|it| it.about.name == name)?.kind {
            Kind::Enum(codes) => &codes.values,
            Kind::Set(flags) => &flags.choices,
            _ => return None,
        };
        let old = values.iter().filter(|named| named.about.since_version <= 11);
        Some(
            old.map(|Named { about, value }| (about.name.clone(), *value))
                .collect::<std::collections::BTreeSet<_>>(),
        )
    };
    let ours = schema("config/schemas/starbase-orders.xml");
    let theirs = schema("../shared/data/starbase/schemas/Coinbase.Deribit.OrdersApi.Sbe.v1.3.xml");
    let mut compared = 0;
    for name in ours.types.iter().map(|it| &it.about.name) {
        if let (Some(ours), Some(theirs)) = (numbers(&ours, name), numbers(&theirs, name)) {
            assert_eq!(ours, theirs, "{name}");
            compared += 1;
        }
    }
    assert!(compared >= 20, "{compared}");
}
