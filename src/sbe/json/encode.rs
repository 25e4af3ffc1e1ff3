//! A JSON object to a message. Whatever would not come back the same when decoded is refused.

use serde_json::{Map, Value as Json};

use super::MAX_MESSAGE_BYTES;
use super::parse::{self, unknown_name};
use super::path::Path;
use super::value::is_member_optional;
use crate::sbe::schema::{
    Block, CommonAttributes, Data, Field, Group, Kind, Message, Number, Presence, Primitive, Schema,
};
use crate::sbe::wire::{Slot, at_mut};

/// A message without the schema's header.
#[derive(Debug)]
pub struct Body {
    pub template_id: u64,
    pub version: u64,
    pub bytes: Vec<u8>,
}

/// Encodes `{"message", "version", "fields"}`, header first. The error names the place and the cause.
pub fn encode(schema: &Schema, json: &Json) -> Result<Vec<u8>, String> {
    let (message, version) = identify(schema, json)?;
    if matches!(schema.header.version, Slot::Constant(_)) && version != schema.version {
        return Err(format!("the header cannot say version {version}, since its version is a constant"));
    }
    let mut header = vec![0; schema.header.size];
    schema.header.put(&mut header, message.template_id, message.block.shape(version));
    append_root(schema, message, version, json, header)
}

/// Encodes the same for a framing that has a header of its own.
pub fn encode_body(schema: &Schema, json: &Json) -> Result<Body, String> {
    let (message, version) = identify(schema, json)?;
    let bytes = append_root(schema, message, version, json, Vec::new())?;
    Ok(Body { template_id: message.template_id, version, bytes })
}

fn identify<'s>(schema: &'s Schema, json: &Json) -> Result<(&'s Message, u64), String> {
    let (Some(name), true) = (json["message"].as_str(), json["fields"].is_object()) else {
        return Err(match json["error"].as_str() {
            Some(error) => format!("this is a decoding error, not a message: {error}"),
            None => "expected {\"message\": NAME, \"fields\": {...}}".to_owned(),
        });
    };
    let names = schema.messages.iter().map(|message| message.block.about.name.as_str());
    let message = schema.messages.iter().find(|message| message.block.about.name == name);
    let message = message.ok_or_else(|| unknown_name("the schema has no message", name, names))?;
    let version = match &json["version"] {
        Json::Null => schema.version,
        given => given.as_u64().filter(|&version| version <= schema.version).ok_or_else(|| {
            format!("version {given} cannot be written; give 0 to {}, or leave it out", schema.version)
        })?,
    };
    Ok((message, version))
}

fn append_root(
    schema: &Schema,
    message: &Message,
    version: u64,
    json: &Json,
    bytes: Vec<u8>,
) -> Result<Vec<u8>, String> {
    let mut encoder = Encoder { bytes, version, big_endian: schema.big_endian, path: Path::default() };
    encoder.path.push(&message.block.about.name);
    match encoder.block(&message.block, &json["fields"]) {
        Ok(()) => Ok(encoder.bytes),
        Err(problem) => Err(encoder.path.describe(problem)),
    }
}

struct Encoder<'s> {
    bytes: Vec<u8>,
    version: u64,
    big_endian: bool,
    path: Path<'s>,
}

impl<'s> Encoder<'s> {
    fn block(&mut self, block: &'s Block, json: &Json) -> Result<(), String> {
        let fields = block.fields.iter().map(|field| &field.about);
        let groups = block.groups.iter().map(|group| &group.entry.about);
        let object = object(json, fields.chain(groups).chain(block.data.iter().map(|data| &data.about)))?;
        let start = self.zeroed(block.shape(self.version).block_length)?;
        for field in &block.fields {
            self.member(block, &field.about, object, |encoder, json| {
                encoder.field(field, field.is_optional(), start, json)
            })?;
        }
        for group in &block.groups {
            self.member(block, &group.entry.about, object, |encoder, json| encoder.group(group, json))?;
        }
        for data in &block.data {
            self.member(block, &data.about, object, |encoder, json| encoder.data(data, json))?;
        }
        Ok(())
    }

    /// Calls `write` if the version has the member. One that is left out counts as null.
    fn member(
        &mut self,
        block: &Block,
        about: &'s CommonAttributes,
        object: &Map<String, Json>,
        write: impl FnOnce(&mut Self, &Json) -> Result<(), String>,
    ) -> Result<(), String> {
        self.path.push(&about.name);
        let json = object.get(&about.name).unwrap_or(&Json::Null);
        if block.has(about, self.version) {
            write(self, json)?;
        } else if !json.is_null() {
            return Err(format!(
                "it was added in version {}; make it null, or raise `version`",
                about.since_version
            ));
        }
        self.path.pop();
        Ok(())
    }

    fn field(
        &mut self,
        field: &'s Field,
        is_optional: bool,
        parent: usize,
        json: &Json,
    ) -> Result<(), String> {
        let start = parent + field.offset;
        match (&field.presence, &field.encoding.kind, json) {
            (Presence::Constant(_), _, Json::Null) => {}
            (Presence::Constant(constant), kind, _) => parse::check_constant(constant, kind, json)?,
            (_, _, Json::Null) if may_be_null(field, is_optional) => self.null(field, start),
            (_, _, Json::Null) => return Err("it is required; give a value".to_owned()),
            (_, Kind::Composite(members), _) => {
                let object = object(json, members.iter().map(|member| &member.about))?;
                for member in members {
                    self.path.push(&member.about.name);
                    let json = object.get(&member.about.name).unwrap_or(&Json::Null);
                    self.field(member, is_member_optional(field, is_optional, member), start, json)?;
                    self.path.pop();
                }
            }
            (_, Kind::Simple(simple), _) if simple.primitive == Primitive::Char => {
                let text = parse::characters(simple, json)?;
                self.bytes[start..][..text.len()].copy_from_slice(&text);
            }
            (_, Kind::Simple(simple), _) if simple.length == 1 => {
                self.store(simple.primitive, start, parse::number(simple.primitive, json)?);
            }
            (_, Kind::Simple(simple), _) => {
                let elements = json.as_array().filter(|elements| elements.len() == simple.length);
                let elements =
                    elements.ok_or_else(|| format!("expected a list of {} numbers", simple.length))?;
                for (index, element) in elements.iter().enumerate() {
                    self.path.set_index(Some(index));
                    let number = parse::number(simple.primitive, element)?;
                    self.store(simple.primitive, start + index * simple.primitive.size(), number);
                }
            }
            (_, Kind::Enum(declared), _) => {
                self.store(declared.primitive, start, parse::variant(declared, json)?)
            }
            (_, Kind::Set(declared), _) => {
                self.store(declared.primitive, start, parse::choices(declared, json)?)
            }
        }
        Ok(())
    }

    /// Arrays and sets have no null value, and stay zero.
    fn null(&mut self, field: &Field, start: usize) {
        match &field.encoding.kind {
            _ if field.is_constant() => {}
            Kind::Simple(simple) if simple.length == 1 => self.store(simple.primitive, start, simple.null),
            Kind::Enum(declared) => self.store(declared.primitive, start, Number::Int(declared.null)),
            Kind::Composite(members) => {
                members.iter().for_each(|member| self.null(member, start + member.offset))
            }
            Kind::Simple(_) | Kind::Set(_) => {}
        }
    }

    fn group(&mut self, group: &'s Group, json: &Json) -> Result<(), String> {
        let entries = match json {
            Json::Null => &[][..],
            _ => json.as_array().ok_or("expected a list of objects")?,
        };
        let (start, shape) = (self.zeroed(group.dimension.size)?, group.entry.shape(self.version));
        let written = group.dimension.put(at_mut(&mut self.bytes, start), entries.len() as u64, shape);
        written.map_err(|error| error.to_string())?;
        for (index, entry) in entries.iter().enumerate() {
            self.path.set_index(Some(index));
            self.block(&group.entry, entry)?;
        }
        Ok(())
    }

    fn data(&mut self, data: &Data, json: &Json) -> Result<(), String> {
        let bytes = parse::data(data.character_encoding.as_deref(), json)?;
        let start = self.zeroed(data.prefix.size + bytes.len())?;
        let (prefix, rest) = self.bytes[start..].split_at_mut(data.prefix.size);
        rest.copy_from_slice(&bytes);
        data.prefix.put(prefix, bytes.len() as u64).map_err(|error| error.to_string())
    }

    fn store(&mut self, primitive: Primitive, start: usize, number: Number) {
        primitive.store(at_mut(&mut self.bytes, start), self.big_endian, number);
    }

    /// Appends zeros, and returns where they start.
    fn zeroed(&mut self, length: usize) -> Result<usize, String> {
        let start = self.bytes.len();
        if start + length > MAX_MESSAGE_BYTES {
            return Err(format!("the message would be over {} MiB", MAX_MESSAGE_BYTES >> 20));
        }
        self.bytes.resize(start + length, 0);
        Ok(start)
    }
}

/// An enum always may, since that is how its null value decodes. So may a composite that has nothing to send.
fn may_be_null(field: &Field, is_optional: bool) -> bool {
    is_optional
        || match &field.encoding.kind {
            Kind::Enum(_) => true,
            Kind::Composite(_) => field.encoding.null_member().is_none_or(Field::is_optional),
            Kind::Simple(_) | Kind::Set(_) => false,
        }
}

/// An object whose keys are all among `members`.
fn object<'j, 's>(
    json: &'j Json,
    members: impl Iterator<Item = &'s CommonAttributes> + Clone,
) -> Result<&'j Map<String, Json>, String> {
    let object = json.as_object().ok_or_else(|| parse::expected("an object", json))?;
    let names = members.map(|about| about.name.as_str());
    if names.clone().filter(|name| object.contains_key(*name)).count() == object.len() {
        return Ok(object);
    }
    let unknown_key = object.keys().find(|key| names.clone().all(|name| name != *key));
    Err(unknown_name("there is no field", unknown_key.map_or("", String::as_str), names))
}
