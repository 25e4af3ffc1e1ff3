//! Resolves `<messageSchema>`, `<message>`, `<group>` and `<data>`.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::attributes::Node;
use super::diagnostic::Report;
use super::structure::Structure;
use super::types::{TYPE_TAGS, Types};
use super::xml::Element;
use super::{Block, CommonAttributes, Data, Field, Group, Message, Schema, Type, capacity};
use crate::sbe::wire::{Dimension, Extension, Header, Length, Slot};

/// Builds the schema, going on after an error so as to report the others.
pub fn schema(element: &Element, report: &Report) -> Option<Schema> {
    let root = Node { element, report, schema_version: 0 };
    if root.tag() != "messageSchema" {
        return root.error("is not an SBE schema", "give the file whose root is <messageSchema>");
    }
    root.check_spelling();
    let version = root.number("version").unwrap_or(0);
    let root = Node { schema_version: version, ..root };
    if root.get("id").is_none() {
        root.warn("has no `id`, so it is 0", "add the id that messages carry in their headers");
    }
    let id = root.number("id").unwrap_or(0);
    let big_endian = match root.get("byteOrder").unwrap_or("littleEndian") {
        "littleEndian" => Some(false),
        "bigEndian" => Some(true),
        other => root.error(format!("has byteOrder=\"{other}\""), "use littleEndian or bigEndian"),
    };

    let (mut type_nodes, mut message_nodes) = (Vec::new(), Vec::new());
    collect_definitions(root, &mut type_nodes, &mut message_nodes);
    let mut loader = Loader {
        types: Types::new(type_nodes),
        big_endian: big_endian.unwrap_or(false),
        first_with_id: HashMap::new(),
        reused_ids: HashSet::new(),
        dimensions: Vec::new(),
        prefixes: Vec::new(),
    };
    let types = loader.types.all();
    let header = loader.header(root, id);
    let messages = loader.messages(&message_nodes, header.as_ref().map(|(header, _)| header));
    let (header, header_type) = header?;
    let about = CommonAttributes {
        name: root.get("package").unwrap_or_default().to_owned(),
        description: root.get("description").unwrap_or_default().to_owned(),
        ..CommonAttributes::default()
    };
    let extension = loader.extension(root, &types);
    Some(Schema {
        about,
        id,
        version,
        big_endian: big_endian?,
        header,
        header_type,
        extension,
        types,
        messages,
    })
}

/// Finds the types and messages, through the wrappers that included files bring with them.
fn collect_definitions<'x>(parent: Node<'x>, types: &mut Vec<Node<'x>>, messages: &mut Vec<Node<'x>>) {
    for child in parent.children(&["types", "message", "messages", "type", "enum", "set", "composite"]) {
        match child.tag() {
            "message" => messages.push(child),
            tag if TYPE_TAGS.contains(&tag) => types.push(child),
            _ => collect_definitions(child, types, messages),
        }
    }
}

struct Loader<'x> {
    types: Types<'x>,
    big_endian: bool,
    /// The first field, group or data with each id, in the whole schema.
    first_with_id: HashMap<u64, Node<'x>>,
    reused_ids: HashSet<u64>,
    dimensions: Vec<Dimension>,
    prefixes: Vec<Length>,
}

impl<'x> Loader<'x> {
    fn header(&mut self, root: Node<'x>, schema_id: u64) -> Option<(Header, Arc<Type>)> {
        let name = root.get("headerType").unwrap_or("messageHeader");
        if !self.types.is_defined(name) {
            let remedy = "define that composite with blockLength, templateId, schemaId and version";
            return root.error(format!("has no message header type `{name}`"), remedy);
        }
        let composite = self.types.named(root, name)?;
        let header = self.structure(root, &composite).header(schema_id)?;
        check_fits(root, "id", schema_id, header.schema_id);
        check_fits(root, "version", root.schema_version, header.version);
        Some((header, composite))
    }

    fn messages(&mut self, nodes: &[Node<'x>], header: Option<&Header>) -> Vec<Message> {
        let mut siblings = Siblings::default();
        let messages = nodes.iter().filter_map(|&node| {
            let template_id = siblings.admit(node);
            let block = self.block(node, 0);
            if let Some(header) = header {
                check_fits(node, "id", template_id?, header.template_id);
                check_shape(node, &block, [header.block_length, header.groups, header.data]);
            }
            Some(Message { template_id: template_id?, block })
        });
        messages.collect()
    }

    fn block(&mut self, node: Node<'x>, parent_version: u64) -> Block {
        let about = node.about();
        let first_version = about.since_version.max(parent_version);
        let (mut fields, mut groups, mut data) = (Vec::<Field>::new(), Vec::new(), Vec::new());
        let mut siblings = Siblings::default();
        let mut furthest_tag = "field";
        for child in node.children(&["field", "group", "data"]) {
            let id = siblings.admit(child).inspect(|&id| self.check_reuse(child, id)).unwrap_or(0);
            match (child.tag(), furthest_tag) {
                ("field", "group" | "data") | ("group", "data") => {
                    let remedy = "list fields first, then groups, then data";
                    child.error::<()>(format!("comes after a <{furthest_tag}>"), remedy);
                }
                (tag, _) => furthest_tag = tag,
            }
            match child.tag() {
                "field" => fields.extend(self.field(child, id, fields.last().map_or(0, Field::end))),
                "group" => groups.extend(self.group(child, id, first_version)),
                _ => data.extend(self.data(child, id)),
            }
        }
        let end = fields.last().map_or(0, Field::end);
        let length = node.size("blockLength").unwrap_or(end);
        if length < end {
            let problem = format!("has blockLength {length}, but its fields end at offset {end}");
            node.error::<()>(problem, format!("remove blockLength or make it at least {end}"));
        }
        Block { about, first_version, length, fields, groups, data }
    }

    fn field(&mut self, node: Node<'x>, id: u64, next: usize) -> Option<Field> {
        let field = self.types.field(node, next)?;
        if field.encoding.is_variable() && !field.is_constant() {
            return node
                .error("has a type of variable length", "make it a <data>, or give the type a length");
        }
        Some(Field { id, ..field })
    }

    fn group(&mut self, node: Node<'x>, id: u64, parent_version: u64) -> Option<Group> {
        let entry = self.block(node, parent_version);
        if !node.element.children.iter().any(|child| child.tag == "field") {
            node.warn("has no <field>", "the standard asks for at least one");
        }
        let dimension_type =
            self.types.named(node, node.get("dimensionType").unwrap_or("groupSizeEncoding"))?;
        let dimension = self.structure(node, &dimension_type).dimension()?;
        check_shape(node, &entry, [dimension.block_length, dimension.groups, dimension.data]);
        self.dimensions.push(dimension);
        Some(Group { id, dimension, dimension_type, entry })
    }

    fn data(&mut self, node: Node<'x>, id: u64) -> Option<Data> {
        let about = node.about();
        let encoding = self.types.named(node, node.required("type")?)?;
        let (prefix, character_encoding) = self.structure(node, &encoding).prefix()?;
        self.prefixes.push(prefix);
        Some(Data { about, id, prefix, encoding, character_encoding })
    }

    /// Most venues number each message's fields afresh, so this is said once for each id.
    fn check_reuse(&mut self, node: Node<'x>, id: u64) {
        let first = *self.first_with_id.entry(id).or_insert(node);
        let (name, at) = (first.name(), &first.element.location);
        if name != node.name() && self.reused_ids.insert(id) {
            node.warn(format!("has id {id}, as `{name}` does at {at}"), "give each name its own id");
        } else if first.get("type") != node.get("type") && self.reused_ids.insert(id) {
            node.warn(format!("has another type than with the same id at {at}"), "give each type its own id");
        }
    }

    /// A newer version's groups and data are taken to be laid out like the schema's, if those are all alike.
    fn extension(&mut self, root: Node<'x>, types: &[Arc<Type>]) -> Extension {
        let ignored = Report::default();
        let quiet = Node { report: &ignored, ..root };
        let big_endian = self.big_endian;
        let candidates = || types.iter().map(|composite| Structure { user: quiet, composite, big_endian });
        if self.dimensions.is_empty() {
            self.dimensions.extend(candidates().filter_map(|candidate| candidate.dimension()));
        }
        if self.prefixes.is_empty() {
            let variable = candidates().filter(|candidate| candidate.composite.is_variable());
            self.prefixes.extend(variable.filter_map(|candidate| Some(candidate.prefix()?.0)));
        }
        Extension {
            known_version: root.schema_version,
            dimension: only(self.dimensions.iter().map(|&found| Dimension { min: 0, max: 0, ..found })),
            length: only(self.prefixes.iter().map(|&found| Length { min: 0, max: 0, ..found })),
        }
    }

    fn structure<'s>(&self, user: Node<'s>, composite: &'s Type) -> Structure<'s> {
        Structure { user, composite, big_endian: self.big_endian }
    }
}

/// The messages of a schema, or the members of a block: no two may share a name or an id.
#[derive(Default)]
struct Siblings<'x> {
    names: HashSet<&'x str>,
    ids: HashMap<u64, &'x str>,
}

impl<'x> Siblings<'x> {
    fn admit(&mut self, node: Node<'x>) -> Option<u64> {
        if !self.names.insert(node.name()) {
            node.error::<()>("has a duplicate name", "rename one of them");
        }
        let id = node.id()?;
        match self.ids.entry(id) {
            Entry::Vacant(place) => {
                place.insert(node.name());
                Some(id)
            }
            Entry::Occupied(first) => node
                .error(format!("has the duplicate id {id} of `{}`", first.get()), "give it an id of its own"),
        }
    }
}

fn check_shape(node: Node, block: &Block, [block_length, groups, data]: [Slot; 3]) {
    check_fits(node, "block length", block.length as u64, block_length);
    check_fits(node, "group count", block.groups.len() as u64, groups);
    check_fits(node, "data count", block.data.len() as u64, data);
}

fn check_fits(node: Node, what: &str, value: u64, slot: Slot) {
    let problem = match slot {
        Slot::Constant(constant) if value != constant => format!("is declared as the constant {constant}"),
        _ if value > capacity(slot) => format!("is sent in a member that holds at most {}", capacity(slot)),
        _ => return,
    };
    node.error::<()>(format!("has {what} {value}, which {problem}"), "change it, or the header or dimension");
}

fn only<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|other| other == *first))
}
