//! The layout as one JSON object. Keys are the standard's attribute names, and one that does not apply is left out.

use serde_json::{Value as Json, json};

use crate::sbe::schema::{
    Block, CommonAttributes, Constant, Field, Kind, Named, Number, Presence, Primitive, Schema, Type,
};

const VARIABLE: i64 = -1;

pub fn json(schema: &Schema) -> Json {
    let messages = schema.messages.iter().map(|message| {
        merged([
            named(&message.block.about),
            json!({"templateId": message.template_id}),
            block(&message.block),
        ])
    });
    json!({
        "package": schema.about.name,
        "id": schema.id,
        "version": schema.version,
        "byteOrder": schema.byte_order(),
        "header": structure(&schema.header_type),
        "messages": Json::from_iter(messages),
    })
}

fn block(own: &Block) -> Json {
    let fields = own.fields.iter().map(|own| merged([named(&own.about), json!({"id": own.id}), field(own)]));
    let groups = own.groups.iter().map(|group| {
        let head = json!({"id": group.id, "dimension": structure(&group.dimension_type)});
        merged([named(&group.entry.about), head, block(&group.entry)])
    });
    let data = own
        .data
        .iter()
        .map(|data| merged([named(&data.about), json!({"id": data.id, "encoding": prefix(&data.encoding)})]));
    json!({
        "blockLength": own.length,
        "fields": Json::from_iter(fields),
        "groups": Json::from_iter(groups),
        "data": Json::from_iter(data),
    })
}

/// A header, a dimension or a length prefix.
fn structure(composite: &Type) -> Json {
    merged([named(&composite.about), json!({"size": size(composite)}), encoding(composite, false)])
}

/// Its last member is of variable length, whatever length the schema gives it.
fn prefix(composite: &Type) -> Json {
    let mut json = structure(composite);
    json["size"] = VARIABLE.into();
    if let Some(bytes) = json["members"].as_array_mut().and_then(|members| members.last_mut()) {
        bytes["size"] = VARIABLE.into();
    }
    json
}

fn field(field: &Field) -> Json {
    let (presence, constant) = match &field.presence {
        Presence::Required => ("required", Json::Null),
        Presence::Optional => ("optional", Json::Null),
        Presence::Constant(Constant::Number(value)) => ("constant", number(*value)),
        Presence::Constant(Constant::Text(text) | Constant::Variant(text)) => ("constant", json!(text)),
    };
    let place = json!({
        "offset": field.offset,
        "size": if field.is_constant() { 0 } else { size(&field.encoding) },
        "type": field.encoding.about.name,
        "presence": presence,
        "constant": constant,
    });
    merged([place, encoding(&field.encoding, field.is_optional())])
}

fn encoding(own: &Type, is_optional: bool) -> Json {
    let values = |values: &[Named]| {
        Json::from_iter(
            values.iter().map(|value| (value.about.name.clone(), number(Number::Int(value.value)))),
        )
    };
    let primitive =
        |kind: &str, primitive: Primitive| json!({"kind": kind, "primitiveType": primitive.name()});
    match &own.kind {
        Kind::Simple(simple) => {
            let details = json!({
                "length": simple.length,
                "nullValue": is_optional.then(|| number(simple.null)),
                "minValue": simple.min.map(number),
                "maxValue": simple.max.map(number),
                "characterEncoding": simple.character_encoding,
            });
            merged([primitive("primitive", simple.primitive), details])
        }
        Kind::Enum(declared) => {
            let details =
                json!({"nullValue": number(Number::Int(declared.null)), "values": values(&declared.values)});
            merged([primitive("enum", declared.primitive), details])
        }
        Kind::Set(declared) => {
            merged([primitive("set", declared.primitive), json!({"choices": values(&declared.choices)})])
        }
        Kind::Composite(members) => {
            let members = members.iter().map(|member| merged([named(&member.about), field(member)]));
            json!({"kind": "composite", "members": Json::from_iter(members)})
        }
    }
}

fn named(about: &CommonAttributes) -> Json {
    let since_version = Some(about.since_version).filter(|&version| version > 0);
    json!({"name": about.name, "sinceVersion": since_version, "deprecated": about.deprecated})
}

fn size(encoding: &Type) -> i64 {
    if encoding.is_variable() { VARIABLE } else { encoding.size as i64 }
}

fn number(number: Number) -> Json {
    let exact = match number {
        Number::Int(value) => serde_json::Number::from_i128(value),
        Number::Float(value) => serde_json::Number::from_f64(value),
    };
    exact.map_or_else(|| number.to_string().replace("inf", "Infinity").into(), Json::Number)
}

/// One object with the members of all, less those that are null.
fn merged<const N: usize>(objects: [Json; N]) -> Json {
    let members = objects.into_iter().flat_map(|object| match object {
        Json::Object(members) => members,
        _ => serde_json::Map::new(),
    });
    members.filter(|(_, value)| !value.is_null()).collect()
}
