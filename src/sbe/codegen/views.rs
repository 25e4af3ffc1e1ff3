//! Emits the views that read messages and group entries, and the dispatch on template id.

use super::code::{Code, emit, quoted};
use super::names::BlockNames;
use super::{Emitter, by_version};
use crate::sbe::schema::{Block, CommonAttributes, Field, Message};
use crate::sbe::wire::Slot;

/// Where a block stands.
#[derive(Clone, Copy)]
struct BlockContext<'p> {
    message: Option<&'p Message>,
    /// The header or dimension counts groups or data, so those of a newer version can be stepped over.
    is_counted: bool,
}

impl Emitter<'_> {
    /// The enum of all messages.
    pub(super) fn dispatch(&self, code: &mut Code) {
        let (id_type, version_type) = (self.template_id_type(), self.version_type());
        let messages = || self.schema.messages.iter().zip(&self.names.messages);
        code.lines("/// Any message of the schema.\n#[derive(Clone, Copy, Debug)]\npub enum Message<'a> {");
        for (message, BlockNames { view, .. }) in messages() {
            emit!(code, "/// Template {}.\n{view}({view}<'a>),", message.template_id);
        }
        code.lines(
            "}

            impl<'a> Message<'a> {
                /// Checks the message that starts with its header at the front of `bytes`.
                #[inline]
                pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {
                    let mut cursor = wire::Cursor::new(bytes);
                    let (id, shape) = cursor.header(&HEADER)?;
                    match id {",
        );
        for (message, BlockNames { view, .. }) in messages() {
            emit!(code, "{} => wire::View::read(&mut cursor, shape).map(Self::{view}),", message.template_id);
        }
        emit!(
            code,
            "_ => Err(DecodeError::UnknownTemplate {{ id }}),
                }}
            }}

            /// Checks a message that was sent without the schema's header. Its version gives the root's length.
            #[inline]
            pub fn decode_body(template_id: {id_type}, body: &'a [u8], version: {version_type}) -> Result<Self, DecodeError> {{
                match template_id {{"
        );
        for (message, BlockNames { view, .. }) in messages() {
            emit!(code, "{} => {view}::decode_body(body, version).map(Self::{view}),", message.template_id);
        }
        code.lines(
            "id => Err(DecodeError::UnknownTemplate { id: id.into() }),
                }
            }

            /// The number of bytes that the message occupies, with its header if it had one.
            #[inline]
            pub fn encoded_len(&self) -> usize {
                match self {",
        );
        messages()
            .for_each(|(_, names)| emit!(code, "Self::{}(message) => message.encoded_len(),", names.view));
        code.lines("}\n}\n}\n");
    }

    pub(super) fn message_view(&self, code: &mut Code, message: &Message, names: &BlockNames) {
        let about = &message.block.about;
        code.doc(
            about,
            &format!("A checked view of {}, template {}.", quoted(&about.name), message.template_id),
        );
        let is_counted = [self.schema.header.groups, self.schema.header.data] != [Slot::Absent; 2];
        let context = BlockContext { message: Some(message), is_counted };
        self.view(code, &message.block, names, context);
    }

    fn view(&self, code: &mut Code, block: &Block, names: &BlockNames, context: BlockContext) {
        let view = &names.view;
        emit!(
            code,
            "#[derive(Clone, Copy)]\npub struct {view}<'a> {{\nblock: &'a [u8; {}],",
            block.required_length(0)
        );
        if has_later_fields(block) {
            code.lines("later: wire::Later<'a>,");
        }
        for (index, tail) in names.tail.iter().enumerate() {
            emit!(code, "{}: {},", tail.member, tail_type(names, index));
        }
        if context.message.is_some() {
            code.lines("length: usize,");
        }
        emit!(code, "}}\n\nimpl<'a> {view}<'a> {{");
        if let Some(message) = context.message {
            self.constructors(code, message, names);
        }
        block
            .fields
            .iter()
            .zip(&names.fields)
            .for_each(|(field, method)| self.accessor(code, block, field, method));
        tail_accessors(code, block, names);
        self.copy_method(code, block, names);
        code.lines("}\n");
        self.read(code, block, names, context);
        self.debug(code, block, names);

        for (group, entry_names) in block.groups.iter().zip(&names.entries) {
            emit!(code, "/// An entry of [`{view}`]'s group {}.", quoted(&group.entry.about.name));
            let is_counted = [group.dimension.groups, group.dimension.data] != [Slot::Absent; 2];
            self.view(code, &group.entry, entry_names, BlockContext { message: None, is_counted });
        }
    }

    fn constructors(&self, code: &mut Code, message: &Message, names: &BlockNames) {
        let Message { template_id, block } = message;
        let (id_type, version_type) = (self.template_id_type(), self.version_type());
        let (length, values) = (block.length, &names.values);
        let (guard, caveat) = match block.is_flat() {
            true => ("", ""),
            false => (
                "wire::root_without_header(version.into(), SCHEMA_VERSION.into())?;\n",
                "\n/// A version above the schema's is refused, since its groups and data cannot be located.",
            ),
        };
        emit!(
            code,
            "/// The message's id in a header.
            pub const TEMPLATE_ID: {id_type} = {template_id};
            /// The length of the root block in the schema's version.
            pub const BLOCK_LENGTH: usize = {length};

            /// Checks the message that starts with its header at the front of `bytes`.
            #[inline]
            pub fn decode(bytes: &'a [u8]) -> Result<Self, DecodeError> {{
                wire::Cursor::new(bytes).message(&HEADER, {template_id})
            }}

            /// Checks a message that was sent without the schema's header. Its version gives the root's length.{caveat}
            #[inline]
            pub fn decode_body(body: &'a [u8], version: {version_type}) -> Result<Self, DecodeError> {{
                {guard}Self::decode_sized(body, Self::block_length(version), version)
            }}

            /// Checks a message without a header, whose root is known to be `block_length` bytes long.
            #[inline]
            pub fn decode_sized(body: &'a [u8], block_length: usize, version: {version_type}) -> Result<Self, DecodeError> {{
                wire::View::read(&mut wire::Cursor::new(body), wire::Shape::new(block_length, version.into()))
            }}

            /// The length of the root block in `version`.
            #[inline]
            pub fn block_length(version: {version_type}) -> usize {{
                <{values} as wire::Fields>::shape(version.into()).block_length
            }}

            /// The number of bytes that the message occupies, with its header if it had one.
            #[inline]
            pub fn encoded_len(&self) -> usize {{
                self.length
            }}\n"
        );
    }

    fn accessor(&self, code: &mut Code, block: &Block, field: &Field, method: &str) {
        let value = self.value(field);
        let is_later = block.is_later(&field.about);
        let bytes = if is_later { "block" } else { "self.block" };
        let (mut rust_type, mut body) = value.constant().unwrap_or_else(|| match value.text_length() {
            Some(length) => {
                ("&'a [u8]".to_owned(), format!("wire::text({bytes}, {}, {length})", field.offset))
            }
            None => (value.rust_type(), value.load(bytes)),
        });
        if is_later {
            let present = format!("self.later.since({})", field.about.since_version);
            (rust_type, body) = match (field.is_constant(), value.is_option()) {
                (true, _) => (format!("Option<{rust_type}>"), format!("{present}.and(Some({body}))")),
                (false, true) => (rust_type, format!("{present}.and_then(|block| {body})")),
                (false, false) => (format!("Option<{rust_type}>"), format!("{present}.map(|block| {body})")),
            };
        }
        code.doc(&field.about, &value.facts());
        emit!(code, "#[inline]\npub fn {method}(&self) -> {rust_type} {{\n{body}\n}}\n");
    }

    fn copy_method(&self, code: &mut Code, block: &Block, names: &BlockNames) {
        let values = &names.values;
        code.lines(
            "/// A copy of the fixed fields. Those that the message's version lacks have their defaults.",
        );
        emit!(code, "#[inline]\npub fn to_fields(self) -> {values} {{\n{values} {{");
        for (member, value) in self.sent(&block.fields, &names.fields) {
            let since = value.field.about.since_version;
            match (block.is_later(&value.field.about), value.text_length()) {
                (false, None) => emit!(code, "{member}: self.{member}(),"),
                (false, Some(_)) => emit!(code, "{member}: {},", value.load("self.block")),
                (true, None) if value.is_option() => emit!(code, "{member}: self.{member}(),"),
                (true, None) if value.can_derive_default() => {
                    emit!(code, "{member}: self.{member}().unwrap_or_default(),")
                }
                (true, _) => {
                    let (default, load) = (value.default(), value.load("block"));
                    emit!(code, "{member}: self.later.since({since}).map_or({default}, |block| {load}),");
                }
            }
        }
        code.lines("}\n}");
    }

    /// The walk that checks the block, its groups and its data.
    fn read(&self, code: &mut Code, block: &Block, names: &BlockNames, context: BlockContext) {
        let (view, is_flat) = (&names.view, block.is_flat() && !context.is_counted);
        let has_fixed_fields = block.required_length(0) > 0;
        emit!(
            code,
            "impl<'a> wire::View<'a> for {view}<'a> {{
                const IS_FLAT: bool = {is_flat};
                const HAS_FIXED_FIELDS: bool = {has_fixed_fields};

                #[inline(always)]
                fn read(cursor: &mut wire::Cursor<'a>, shape: wire::Shape) -> Result<Self, DecodeError> {{"
        );
        let mut members = vec!["block"];
        if has_later_fields(block) {
            emit!(
                code,
                "let required = {};",
                by_version(block, "shape.version", |v| block.required_length(v) as u64)
            );
            code.lines("let (block, later) = cursor.growing_block(shape, required)?;");
            members.push("later");
        } else {
            code.lines("let block = cursor.fixed_block(shape)?;");
        }

        let read_tail = |code: &mut Code, about: &CommonAttributes, member: &str, read: String| match block
            .is_later(about)
        {
            true => emit!(
                code,
                "let {member} = if shape.version >= {} {{ {read} }} else {{ Default::default() }};",
                about.since_version
            ),
            false => emit!(code, "let {member} = {read};"),
        };
        let skip = |code: &mut Code, what: &str, known: usize, is_last: bool| {
            let call = format!("cursor.skip_{what}(shape, {known}, &EXTENSION)");
            match context.message {
                _ if !context.is_counted => {}
                Some(_) if is_last => emit!(code, "cursor.at_end(|cursor| {call})?;"),
                _ => emit!(code, "{call}?;"),
            }
        };
        let (group_names, data_names) = names.tail.split_at(block.groups.len());
        for (group, tail) in block.groups.iter().zip(group_names) {
            let read = format!("cursor.group(&{}, shape.version)?", self.dimension_name(group));
            read_tail(code, &group.entry.about, &tail.member, read);
        }
        skip(code, "groups", block.groups.len(), block.data.is_empty());
        for (data, tail) in block.data.iter().zip(data_names) {
            read_tail(code, &data.about, &tail.member, format!("cursor.data(&{})?", self.prefix_name(data)));
        }
        skip(code, "data", block.data.len(), true);

        members.extend(names.tail.iter().map(|tail| tail.member.as_str()));
        members.extend(context.message.map(|_| "length: cursor.position()"));
        emit!(code, "Ok(Self {{ {} }})\n}}\n}}\n", members.join(", "));
    }

    fn debug(&self, code: &mut Code, block: &Block, names: &BlockNames) {
        emit!(
            code,
            "impl fmt::Debug for {0}<'_> {{
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {{
                    f.debug_struct(\"{0}\")",
            names.view
        );
        let mut show = |method: &str, is_bytes: bool, is_later: bool| {
            let value = match (is_bytes, is_later) {
                (true, true) => format!("Self::{method}(self).map(wire::Escaped)"),
                (true, false) => format!("wire::Escaped(Self::{method}(self))"),
                (false, _) => format!("Self::{method}(self)"),
            };
            emit!(code, ".field(\"{}\", &{value})", method.trim_start_matches("r#"));
        };
        for (field, method) in block.fields.iter().zip(&names.fields) {
            let value = self.value(field);
            let is_bytes =
                value.constant().map_or(value.text_length().is_some(), |(name, _)| name.starts_with('&'));
            show(method, is_bytes, block.is_later(&field.about));
        }
        for (index, tail) in names.tail.iter().enumerate() {
            show(&tail.method, index >= block.groups.len(), false);
        }
        code.lines(".finish()\n}\n}\n");
    }
}

fn tail_accessors(code: &mut Code, block: &Block, names: &BlockNames) {
    let groups = block.groups.iter().map(|group| (&group.entry.about, "The group".to_owned()));
    let data = block.data.iter().map(|data| match &data.character_encoding {
        Some(encoding) => (&data.about, format!("The unchecked {} text", quoted(encoding))),
        None => (&data.about, "The data".to_owned()),
    });
    for (index, ((about, what), tail)) in groups.chain(data).zip(&names.tail).enumerate() {
        let older = if block.is_later(about) { " Empty in older versions." } else { "" };
        code.doc(about, &format!("{what} {}.{older}", quoted(&about.name)));
        let rust_type = tail_type(names, index);
        emit!(code, "#[inline]\npub fn {}(&self) -> {rust_type} {{\nself.{}\n}}\n", tail.method, tail.member);
    }
}

fn tail_type(names: &BlockNames, index: usize) -> String {
    names.entries.get(index).map_or("&'a [u8]".to_owned(), |entry| format!("Group<'a, {}<'a>>", entry.view))
}

fn has_later_fields(block: &Block) -> bool {
    block.fields.iter().any(|field| block.is_later(&field.about))
}
