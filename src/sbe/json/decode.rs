//! A message to a JSON object.

use std::collections::HashMap;

use super::limits::MAX_JSON_BYTES;
use super::path::Path;
use super::print::Printer;
use super::semantic::{Semantic, quantity};
use super::validate::Violations;
use super::value::Value;
use crate::sbe::DecodeError;
use crate::sbe::schema::{Block, Data, Field, Group, Number, Schema};
use crate::sbe::wire::{Cursor, Shape, root_without_header};

/// What to do besides decoding.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Applies the standard's field-value checks.
    pub validate: bool,
    /// Shows decimals, dates and times as people read them.
    pub pretty: bool,
    /// The template id and the name of a field that is not to be shown.
    pub hidden: Option<(u64, &'static str)>,
}

/// What the bytes to decode begin with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// The schema's header. The bytes end where the message and its padding do.
    Header,
    /// The schema's header. Other messages may follow.
    HeaderInStream,
    /// The root block of a message whose own kind of header has been read.
    #[allow(missing_docs, reason = "the names say it")]
    Body { template_id: u64, version: u64 },
}

/// A message that could be read.
#[derive(Debug)]
pub struct Decoded {
    /// The bytes that it occupies.
    pub length: usize,
    /// The checks that its values failed, if they were asked for.
    pub violations: Option<String>,
}

/// A message that could not.
#[derive(Debug)]
pub struct Undecodable {
    /// The place in the message, and the cause.
    pub problem: String,
    /// If the bytes ended too soon, how many more are needed at least.
    pub missing: Option<usize>,
}

/// Decodes the messages of one schema.
pub struct Decoder<'s> {
    schema: &'s Schema,
    roots: HashMap<u64, &'s Block>,
    options: Options,
}

impl<'s> Decoder<'s> {
    /// A decoder for `schema`.
    pub fn new(schema: &'s Schema, options: Options) -> Self {
        let roots = schema.messages.iter().map(|message| (message.template_id, &message.block)).collect();
        Self { schema, roots, options }
    }

    /// Replaces `json` with the message at the front of `bytes`. After an error it holds nothing of use.
    pub fn decode(&self, bytes: &[u8], start: Start, json: &mut String) -> Result<Decoded, Undecodable> {
        json.clear();
        let mut walk = Walk {
            decoder: self,
            start,
            hidden: None,
            out: Printer { json, is_pretty: self.options.pretty },
            path: Path::default(),
            enclosing: Vec::new(),
            violations: self.options.validate.then(Violations::default),
        };
        let mut cursor = Cursor::new(bytes);
        let Err(failure) = walk.message(&mut cursor) else {
            let violations = walk.violations.and_then(|violations| violations.summary());
            return Ok(Decoded { length: cursor.position(), violations });
        };
        let missing = match failure {
            Failure::Wire(DecodeError::Truncated { missing }) => Some(missing),
            _ => None,
        };
        Err(Undecodable { problem: walk.path.describe(failure), missing })
    }
}

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Wire(#[from] DecodeError),
    #[error("the header names schema {sent}, not {own}; check --schema and --framing")]
    WrongSchema { sent: u64, own: u64 },
    #[error("the message's JSON would be over {} MiB", MAX_JSON_BYTES >> 20)]
    TooLarge,
}

/// The decoding of one message.
struct Walk<'d, 's, 'b> {
    decoder: &'d Decoder<'s>,
    start: Start,
    hidden: Option<&'static str>,
    out: Printer<'d>,
    path: Path<'s>,
    /// The blocks being read, outermost first.
    enclosing: Vec<(&'s Block, &'b [u8])>,
    violations: Option<Violations>,
}

impl<'s, 'b> Walk<'_, 's, 'b> {
    fn message(&mut self, cursor: &mut Cursor<'b>) -> Result<(), Failure> {
        let Decoder { schema, roots, options } = self.decoder;
        let (id, mut shape) = match self.start {
            Start::Body { template_id, version } => (template_id, Shape::new(0, version)),
            _ => cursor.header(&schema.header).map_err(|error| match error {
                DecodeError::WrongSchema { id } => Failure::WrongSchema { sent: id, own: schema.id },
                other => other.into(),
            })?,
        };
        let root = *roots.get(&id).ok_or(DecodeError::UnknownTemplate { id })?;
        self.path.push(&root.about.name);
        if matches!(self.start, Start::Body { .. }) {
            if !root.is_flat() {
                root_without_header(shape.version, schema.version)?;
            }
            shape = root.shape(shape.version);
        }
        self.hidden = options.hidden.filter(|&(template_id, _)| template_id == id).map(|(_, name)| name);

        self.out.raw("{\"message\":");
        self.out.string(&root.about.name);
        self.out.key("version");
        self.out.number(Number::Int(shape.version.into()));
        self.out.key("fields");
        self.block(cursor, root, shape)?;
        self.out.raw("}");
        Ok(())
    }

    fn block(&mut self, cursor: &mut Cursor<'b>, block: &'s Block, shape: Shape) -> Result<(), Failure> {
        if self.out.json.len() > MAX_JSON_BYTES {
            return Err(Failure::TooLarge);
        }
        let (version, extension) = (shape.version, &self.decoder.schema.extension);
        // What a newer version added after all that is known may be left unread, if the framing says where it ends.
        let ends_frame = self.enclosing.is_empty() && self.start != Start::HeaderInStream;
        let bytes = cursor.block(shape, block.required_length(version))?;
        self.enclosing.push((block, bytes));
        self.out.raw("{");

        for field in &block.fields {
            self.member(&field.about.name, block.has(&field.about, version), |walk| {
                walk.field(field, bytes, version);
                Ok(())
            })?;
        }
        for group in &block.groups {
            let about = &group.entry.about;
            self.member(&about.name, block.has(about, version), |walk| walk.group(cursor, group, version))?;
        }
        let skip = |cursor: &mut Cursor| cursor.skip_groups(shape, block.groups.len() as u64, extension);
        if ends_frame && block.data.is_empty() { cursor.at_end(skip) } else { skip(cursor) }?;
        for data in &block.data {
            self.member(&data.about.name, block.has(&data.about, version), |walk| walk.data(cursor, data))?;
        }
        let skip = |cursor: &mut Cursor| cursor.skip_data(shape, block.data.len() as u64, extension);
        if ends_frame { cursor.at_end(skip) } else { skip(cursor) }?;

        self.out.raw("}");
        self.enclosing.pop();
        Ok(())
    }

    fn member(
        &mut self,
        name: &'s str,
        is_in_version: bool,
        read: impl FnOnce(&mut Self) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        self.out.key(name);
        self.path.push(name);
        match is_in_version {
            true => read(self)?,
            false => self.out.raw("null"),
        }
        self.path.pop();
        Ok(())
    }

    fn field(&mut self, field: &'s Field, block: &'b [u8], version: u64) {
        if self.hidden.is_some_and(|name| name.eq_ignore_ascii_case(&field.about.name)) {
            return self.out.raw("{\"hidden\":true}");
        }
        let value = Value::new(field, block, self.decoder.schema.big_endian);
        if let Some(violations) = &mut self.violations {
            violations.check(&mut self.path, value);
        }
        let scaled = self.out.is_pretty.then(|| self.scaled(value, version)).flatten();
        if !scaled.is_some_and(|decimal| self.out.semantic(value, &decimal)) {
            self.out.value(value);
        }
    }

    /// The decimal that a bare mantissa stands for, if its `exponent` attribute says.
    fn scaled(&self, mantissa: Value, version: u64) -> Option<Semantic> {
        let stated = mantissa.field.about.exponent.as_ref()?;
        let sent = || {
            let exponent = self.enclosing.iter().rev().find_map(|(block, bytes)| {
                let field = block.fields.iter().find(|field| field.about.name == *stated)?;
                block
                    .has(&field.about, version)
                    .then(|| Value::new(field, bytes, self.decoder.schema.big_endian))
            });
            quantity(exponent.filter(|exponent| !exponent.holds_null())?)
        };
        Some(Semantic::Decimal {
            mantissa: quantity(mantissa)?,
            exponent: stated.parse().ok().or_else(sent)?,
        })
    }

    fn group(&mut self, cursor: &mut Cursor<'b>, group: &'s Group, version: u64) -> Result<(), Failure> {
        let (count, shape) = cursor.dimension(&group.dimension, version)?;
        if let Some(violations) = &mut self.violations {
            violations.check_size(&self.path, "the count", count, (group.dimension.min, group.dimension.max));
        }
        self.out.raw("[");
        let mut indexes = 0..;
        cursor.entries(count, |cursor| {
            self.path.set_index(indexes.next());
            self.out.element();
            self.block(cursor, &group.entry, shape)
        })?;
        self.out.raw("]");
        Ok(())
    }

    fn data(&mut self, cursor: &mut Cursor<'b>, data: &Data) -> Result<(), Failure> {
        let (bytes, label) = (cursor.data(&data.prefix)?, data.character_encoding.as_deref());
        if let Some(violations) = &mut self.violations {
            violations.check_size(&self.path, "the length", bytes.len(), (data.prefix.min, data.prefix.max));
            if label.is_some() {
                violations.check_text(&self.path, bytes, label);
            }
        }
        self.out.data(bytes, label);
        Ok(())
    }
}
