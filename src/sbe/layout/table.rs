//! The layout as a table for each message.

use std::fmt::Write;

use crate::sbe::schema::{Block, CommonAttributes, Constant, Field, Kind, Presence, Schema, Type};

pub fn table(schema: &Schema) -> String {
    let Schema { about, id, version, header, header_type, .. } = schema;
    let package = if about.name.is_empty() { String::new() } else { format!("{}: ", about.name) };
    let mut text = format!("{package}schema {id}, version {version}, {}\n", schema.byte_order());

    let mut rows = Rows::default();
    rows.members(header_type, 0, 0);
    rows.print(&mut text, &format!("{}: header, {} bytes", header_type.about.name, header.size));
    for message in &schema.messages {
        let (block, mut rows) = (&message.block, Rows::default());
        rows.block(block, 0);
        let facts =
            vec![format!("template {}", message.template_id), format!("block length {}", block.length)];
        rows.print(&mut text, &format!("{}: {}", block.about.name, with_history(facts, &block.about)));
    }
    text
}

#[derive(Default)]
struct Row<'r> {
    /// `None` for a constant, a group or data.
    offset: Option<usize>,
    size: String,
    name: &'r str,
    type_name: &'r str,
    notes: String,
}

/// The cells of each [`Row`].
#[derive(Default)]
struct Rows(Vec<[String; 5]>);

impl Rows {
    fn block(&mut self, block: &Block, depth: usize) {
        let mut end = 0;
        for field in &block.fields {
            self.padding(end, field.offset, depth);
            self.field(field, 0, depth);
            end = field.end();
        }
        self.padding(end, block.length, depth);
        for group in &block.groups {
            let (entry, dimension) = (&group.entry, &group.dimension_type.about.name);
            let notes = with_history(vec![format!("group, block length {}", entry.length)], &entry.about);
            let size = format!("{}+", group.dimension.size);
            self.push(
                depth,
                Row { offset: None, size, name: &entry.about.name, type_name: dimension, notes },
            );
            self.block(entry, depth + 1);
        }
        for data in &block.data {
            let facts = ["data".to_owned()].into_iter().chain(data.character_encoding.clone()).collect();
            let (size, notes) = (format!("{}+", data.prefix.size), with_history(facts, &data.about));
            let (name, type_name) = (&data.about.name, &data.encoding.about.name);
            self.push(depth, Row { offset: None, size, name, type_name, notes });
        }
    }

    fn field(&mut self, field: &Field, base: usize, depth: usize) {
        let mut facts =
            Vec::from_iter(Some(wire_type(&field.encoding)).filter(|own| *own != field.encoding.about.name));
        facts.extend(match &field.presence {
            Presence::Required => None,
            Presence::Optional => Some("optional".to_owned()),
            Presence::Constant(Constant::Number(value)) => Some(format!("constant {value}")),
            Presence::Constant(Constant::Text(text) | Constant::Variant(text)) => {
                Some(format!("constant {text}"))
            }
        });
        let (offset, notes) = (base + field.offset, with_history(facts, &field.about));
        let place = (!field.is_constant()).then_some(offset);
        // A member's type is often declared in place, and has no name of its own.
        let type_name = Some(field.encoding.about.name.as_str()).filter(|name| *name != field.about.name);
        let (size, name, type_name) =
            (field.size().to_string(), &field.about.name, type_name.unwrap_or_default());
        self.push(depth, Row { offset: place, size, name, type_name, notes });
        self.members(&field.encoding, offset, depth + 1);
    }

    fn members(&mut self, composite: &Type, base: usize, depth: usize) {
        let mut end = base;
        for member in composite.members() {
            self.padding(end, base + member.offset, depth);
            self.field(member, base, depth);
            end = base + member.end();
        }
    }

    fn padding(&mut self, start: usize, end: usize, depth: usize) {
        if start < end {
            let size = (end - start).to_string();
            self.push(depth, Row { offset: Some(start), size, name: "(padding)", ..Row::default() });
        }
    }

    fn push(&mut self, depth: usize, Row { offset, size, name, type_name, notes }: Row<'_>) {
        let offset = offset.map_or("-".to_owned(), |offset| offset.to_string());
        self.0.push([offset, size, "  ".repeat(depth) + name, type_name.to_owned(), notes]);
    }

    fn print(mut self, text: &mut String, title: &str) {
        self.0.insert(0, ["offset", "size", "name", "type", ""].map(str::to_owned));
        let width = |column: usize| self.0.iter().map(|row| row[column].len()).max().unwrap_or(0).min(80);
        let (names, types) = (width(2), width(3));
        _ = writeln!(text, "\n{title}");
        for [offset, size, name, type_name, notes] in &self.0 {
            let row = format!("{offset:>8} {size:>5}  {name:names$}  {type_name:types$}  {notes}");
            _ = writeln!(text, "{}", row.trim_end());
        }
    }
}

fn wire_type(encoding: &Type) -> String {
    match &encoding.kind {
        Kind::Simple(simple) if simple.length == 1 => simple.primitive.name().to_owned(),
        Kind::Simple(simple) => format!("{}[{}]", simple.primitive.name(), simple.length),
        Kind::Enum(declared) => format!("enum of {}", declared.primitive.name()),
        Kind::Set(declared) => format!("set of {}", declared.primitive.name()),
        Kind::Composite(_) => "composite".to_owned(),
    }
}

fn with_history(mut facts: Vec<String>, about: &CommonAttributes) -> String {
    facts.extend((about.since_version > 0).then(|| format!("since version {}", about.since_version)));
    facts.extend(about.deprecated.map(|version| format!("deprecated in version {version}")));
    facts.join(", ")
}
