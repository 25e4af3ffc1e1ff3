//! The composites that give a message its structure: the header, group dimensions and length prefixes.

use super::attributes::Node;
use super::{Constant, Field, Kind, Number, Presence, Primitive, Simple, Type, capacity};
use crate::sbe::wire::{Dimension, Header, Length, Slot};

/// Reads one composite in one role. Errors are reported against the element that gave it the role.
pub struct Structure<'s> {
    pub user: Node<'s>,
    pub composite: &'s Type,
    pub big_endian: bool,
}

impl<'s> Structure<'s> {
    pub fn header(&self, own_schema_id: u64) -> Option<Header> {
        let [block_length, template_id, schema_id, version] =
            ["blockLength", "templateId", "schemaId", "version"].map(|name| self.slot(name));
        // A constant id is not sent, so it cannot disagree with the schema's.
        let schema_id =
            if matches!(schema_id?, Slot::Constant(_)) { Slot::Constant(own_schema_id) } else { schema_id? };
        Some(Header {
            size: self.fixed_size()?,
            block_length: block_length?,
            template_id: template_id?,
            schema_id,
            version: version?,
            groups: self.optional_slot("numGroups")?,
            data: self.optional_slot("numVarDataFields")?,
            own_schema_id,
        })
    }

    pub fn dimension(&self) -> Option<Dimension> {
        let (block_length, count) = (self.slot("blockLength"), self.sent_slot("numInGroup"));
        let (min, max) = self.bounds("numInGroup", count?);
        Some(Dimension {
            size: self.fixed_size()?,
            block_length: block_length?,
            count: count?,
            groups: self.optional_slot("numGroups")?,
            data: self.optional_slot("numVarDataFields")?,
            min,
            max,
        })
    }

    /// The length prefix, and the character encoding of what follows it.
    pub fn prefix(&self) -> Option<(Length, Option<String>)> {
        let length = self.sent_slot("length");
        // The standard calls the last member `data` in its text and `varData` in its examples.
        let (member, bytes) = match self.composite.members().last().map(|last| (last, simple(last))) {
            Some((last, Some(bytes))) if last.about.name != "length" && bytes.primitive.size() == 1 => {
                (last, bytes)
            }
            _ => {
                let remedy = "end it with <type name=\"varData\" primitiveType=\"uint8\" length=\"0\"/>";
                return self.error("has no `varData` member of bytes", remedy);
            }
        };
        let (min, max) = self.bounds("length", length?);
        Some((Length { size: member.offset, length: length?, min, max }, bytes.character_encoding.clone()))
    }

    fn fixed_size(&self) -> Option<usize> {
        if self.composite.is_variable() || self.composite.size == 0 {
            return self.error("has no fixed size", "send at least one member, and none of length 0");
        }
        Some(self.composite.size)
    }

    fn optional_slot(&self, name: &str) -> Option<Slot> {
        self.composite.member(name).map_or(Some(Slot::Absent), |_| self.sent_slot(name))
    }

    fn sent_slot(&self, name: &str) -> Option<Slot> {
        match self.slot(name)? {
            Slot::Constant(_) => self.error(&format!("has a constant `{name}`"), "send it on the wire"),
            slot => Some(slot),
        }
    }

    fn slot(&self, name: &str) -> Option<Slot> {
        let Some(member) = self.composite.member(name) else {
            let remedy = format!("use a composite with <type name=\"{name}\" primitiveType=\"uint16\"/>");
            return self.error(&format!("has no `{name}` member"), &remedy);
        };
        let not_unsigned = format!("has a `{name}` that is not an unsigned integer");
        let width = match simple(member).filter(|simple| simple.length == 1).map(|simple| simple.primitive) {
            Some(Primitive::Uint(width)) => width,
            Some(Primitive::Int(width)) => {
                self.user.warn(self.problem(&not_unsigned), "make it unsigned, which is how it is read");
                width
            }
            _ => return self.error(&not_unsigned, "use uint8, uint16, uint32 or uint64"),
        };
        Some(match member.presence {
            Presence::Constant(Constant::Number(Number::Int(value))) => Slot::Constant(value as u64),
            _ if self.big_endian => Slot::Be(member.offset, width),
            _ => Slot::Le(member.offset, width),
        })
    }

    fn bounds(&self, name: &str, slot: Slot) -> (u64, u64) {
        let declared = self.composite.member(name).and_then(simple);
        let bound = |number: Option<Number>| u64::try_from(number?.as_int()?).ok();
        let (min, max) = declared.map_or((None, None), |simple| (bound(simple.min), bound(simple.max)));
        (min.unwrap_or(0), max.unwrap_or(capacity(slot)))
    }

    fn error<T>(&self, problem: &str, remedy: &str) -> Option<T> {
        self.user.error(self.problem(problem), remedy)
    }

    fn problem(&self, problem: &str) -> String {
        format!("uses `{}`, which {problem}", self.composite.about.name)
    }
}

fn simple(member: &Field) -> Option<&Simple> {
    match &member.encoding.kind {
        Kind::Simple(simple) => Some(simple),
        _ => None,
    }
}
