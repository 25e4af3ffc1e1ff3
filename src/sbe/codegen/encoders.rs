//! Emits the encoders: a struct of fixed fields, then a type for each further step, so that none can be skipped.

use super::code::{Code, emit, quoted};
use super::names::BlockNames;
use super::types::{value_struct, write_method};
use super::{Emitter, by_version};
use crate::sbe::schema::{Block, CommonAttributes, Message};

/// What a step returns, and the function that makes it from the writer.
#[derive(Clone)]
struct StepReturn {
    rust_type: String,
    wrap: String,
}

/// A generated type whose one method writes a group or a data field.
struct Step<'s> {
    /// Among the block's groups and data.
    index: usize,
    about: &'s CommonAttributes,
    /// The method's parameter list.
    parameters: &'s str,
    /// The call that the method makes on the writer.
    call: &'s str,
}

impl StepReturn {
    fn new(rust_type: &str, wrap: &str) -> Self {
        Self { rust_type: rust_type.to_owned(), wrap: wrap.to_owned() }
    }

    /// The step at `index` of the block's groups and data, or `end` after the last.
    fn step(names: &BlockNames, index: usize, end: &Self) -> Self {
        names.tail.get(index).map_or(end.clone(), |tail| Self::new(&format!("{}<'b>", tail.step), &tail.step))
    }
}

impl Emitter<'_> {
    pub(super) fn message_encoder(&self, code: &mut Code, message: &Message, names: &BlockNames) {
        let end = StepReturn::new("usize", "wire::Writer::end_message");
        let StepReturn { rust_type, wrap } = StepReturn::step(names, 0, &end);
        let (values, id, version_type) = (&names.values, message.template_id, self.version_type());
        let (lifetime, buffer, then) = match message.block.is_flat() {
            true => ("", "&mut [u8]", "and returns the length"),
            false => ("<'b>", "&'b mut [u8]", "and returns the next step"),
        };
        self.values(code, &message.block, names);
        emit!(
            code,
            "impl {values} {{
                /// Writes the header and these fields at the front of `buffer`, {then}.
                #[inline]
                pub fn encode{lifetime}(&self, buffer: {buffer}) -> Result<{rust_type}, EncodeError> {{
                    wire::Writer::new(buffer, SCHEMA_VERSION.into())
                        .header::<Self>(&HEADER, {id})?
                        .block(self)
                        .map({wrap})
                }}

                /// Like `encode`, but with no header, and leaving out whatever was added after `version`.
                #[inline]
                pub fn encode_body{lifetime}(&self, buffer: {buffer}, version: {version_type}) -> Result<{rust_type}, EncodeError> {{
                    wire::Writer::new(buffer, version.into()).block(self).map({wrap})
                }}
            }}\n"
        );
        self.steps(code, &message.block, names, &end);
    }

    fn values(&self, code: &mut Code, block: &Block, names: &BlockNames) {
        let sent = self.sent(&block.fields, &names.fields);
        emit!(code, "/// The fixed fields of [`{}`], to encode.", names.view);
        value_struct(code, &names.values, &sent);
        let length = by_version(block, "version", |version| block.shape(version).block_length as u64);
        let groups = by_version(block, "version", |version| block.shape(version).groups);
        let data = by_version(block, "version", |version| block.shape(version).data);
        emit!(
            code,
            "impl wire::Fields for {} {{
                #[inline]
                fn shape(version: u64) -> wire::Shape {{
                    wire::Shape {{ block_length: {length}, version, groups: {groups}, data: {data} }}
                }}\n",
            names.values
        );
        write_method(code, &sent);
        code.lines("}\n");
    }

    fn steps(&self, code: &mut Code, block: &Block, names: &BlockNames, end: &StepReturn) {
        for (index, (group, entry)) in block.groups.iter().zip(&names.entries).enumerate() {
            let (dimension, values, start) = (self.dimension_name(group), &entry.values, &entry.start);
            let (parameters, call) = match group.entry.is_flat() {
                true => (
                    format!("(self, entries: impl IntoIterator<Item = {values}>)"),
                    format!("flat_group(&{dimension}, entries)"),
                ),
                false => (
                    format!(
                        "<Item>(
                            self,
                            items: impl IntoIterator<Item = Item>,
                            mut encode: impl FnMut(Item, {start}<'b>) -> Result<EntryEnd<'b>, EncodeError>,
                        )"
                    ),
                    format!(
                        "group::<{values}, Item>(&{dimension}, items, |item, writer| encode(item, {start}(writer)))"
                    ),
                ),
            };
            Step { index, about: &group.entry.about, parameters: &parameters, call: &call }
                .emit(code, block, names, end);
            self.entry_encoder(code, &group.entry, entry);
        }
        for (index, data) in block.data.iter().enumerate() {
            let call = format!("data(&{}, bytes)", self.prefix_name(data));
            let index = block.groups.len() + index;
            Step { index, about: &data.about, parameters: "(self, bytes: &[u8])", call: &call }
                .emit(code, block, names, end);
        }
    }

    fn entry_encoder(&self, code: &mut Code, entry: &Block, names: &BlockNames) {
        self.values(code, entry, names);
        if entry.is_flat() {
            return;
        }
        let end = StepReturn::new("EntryEnd<'b>", "wire::Writer::end_entry");
        let StepReturn { rust_type, wrap } = StepReturn::step(names, 0, &end);
        let BlockNames { view, values, start, .. } = names;
        emit!(
            code,
            "/// The first step of writing a [`{view}`].
            #[derive(Debug)]
            #[must_use]
            pub struct {start}<'b>(wire::Writer<'b>);

            impl<'b> {start}<'b> {{
                /// Writes the entry's fixed fields, and returns the next step.
                #[inline]
                pub fn fields(self, fields: {values}) -> Result<{rust_type}, EncodeError> {{
                    self.0.block(&fields).map({wrap})
                }}
            }}\n"
        );
        self.steps(code, entry, names, &end);
    }
}

impl Step<'_> {
    fn emit(self, code: &mut Code, block: &Block, names: &BlockNames, end: &StepReturn) {
        let Self { index, about, parameters, call } = self;
        let StepReturn { rust_type, wrap } = StepReturn::step(names, index + 1, end);
        let (view, step, method) = (&names.view, &names.tail[index].step, &names.tail[index].method);
        let original = quoted(&about.name);
        let then = match rust_type.as_str() {
            "usize" => "the message's length",
            _ if index + 1 == names.tail.len() => "the end of the entry",
            _ => "the next step",
        };
        emit!(
            code,
            "/// A [`{view}`] that is written up to {original}.
            #[derive(Debug)]
            #[must_use = \"the message is incomplete\"]
            pub struct {step}<'b>(wire::Writer<'b>);

            impl<'b> {step}<'b> {{
                /// Writes {original}, and returns {then}.
                #[inline]
                pub fn {method}{parameters} -> Result<{rust_type}, EncodeError> {{"
        );
        if block.is_later(about) {
            emit!(code, "if self.0.version() < {} {{\nreturn Ok({wrap}(self.0));\n}}", about.since_version);
        }
        emit!(code, "self.0.{call}.map({wrap})\n}}\n}}\n");
    }
}
