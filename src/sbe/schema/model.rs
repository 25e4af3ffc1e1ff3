//! A checked schema, with every reference resolved and every offset computed.

use std::sync::Arc;

use super::{Number, Primitive};
use crate::sbe::wire::{Dimension, Extension, Header, Length, Shape, Slot};

#[derive(Debug)]
pub struct Schema {
    /// `name` is the package.
    pub about: CommonAttributes,
    pub id: u64,
    pub version: u64,
    pub big_endian: bool,
    pub header: Header,
    pub header_type: Arc<Type>,
    pub extension: Extension,
    /// Every named type, in the order of the files.
    pub types: Vec<Arc<Type>>,
    pub messages: Vec<Message>,
}

/// The attributes that any element may have.
#[derive(Clone, Debug, Default)]
pub struct CommonAttributes {
    pub name: String,
    pub description: String,
    pub semantic_type: Option<String>,
    pub since_version: u64,
    pub deprecated: Option<u64>,
    /// A vendor's `timeUnit` attribute.
    pub time_unit: Option<String>,
    /// A vendor's `exponent` attribute: a power of ten, or the name of the field that holds it.
    pub exponent: Option<String>,
}

#[derive(Debug)]
pub struct Type {
    pub about: CommonAttributes,
    /// Bytes on the wire, unless it is used as a constant.
    pub size: usize,
    pub presence: Presence,
    pub kind: Kind,
}

#[derive(Debug)]
pub enum Kind {
    Simple(Simple),
    Enum(Enum),
    Set(Set),
    Composite(Vec<Field>),
}

/// A primitive, or an array of them.
#[derive(Clone, Debug)]
pub struct Simple {
    pub primitive: Primitive,
    /// The number of elements. Zero means variable.
    pub length: usize,
    pub null: Number,
    pub min: Option<Number>,
    pub max: Option<Number>,
    pub character_encoding: Option<String>,
}

#[derive(Debug)]
pub struct Enum {
    pub primitive: Primitive,
    pub null: i128,
    pub values: Vec<Named>,
}

#[derive(Debug)]
pub struct Set {
    pub primitive: Primitive,
    /// Each value is a bit number. Lowest first.
    pub choices: Vec<Named>,
}

/// A value of an enum, or a bit of a set.
#[derive(Debug)]
pub struct Named {
    pub about: CommonAttributes,
    pub value: i128,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Presence {
    Required,
    Optional,
    Constant(Constant),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Constant {
    Number(Number),
    Text(String),
    /// The name of one of the field's enum values.
    Variant(String),
}

/// A fixed-length field of a block, or a member of a composite.
#[derive(Debug)]
pub struct Field {
    /// `semantic_type`, `time_unit` and `exponent` are inherited from the type.
    pub about: CommonAttributes,
    /// Zero for a member.
    pub id: u64,
    pub offset: usize,
    pub presence: Presence,
    pub encoding: Arc<Type>,
}

#[derive(Debug)]
pub struct Message {
    pub template_id: u64,
    pub block: Block,
}

/// The root of a message, or an entry of a group.
#[derive(Debug)]
pub struct Block {
    pub about: CommonAttributes,
    /// The oldest version in which the block occurs. Members no newer than this are always there.
    pub first_version: u64,
    /// The block length in the schema's version, with padding.
    pub length: usize,
    pub fields: Vec<Field>,
    pub groups: Vec<Group>,
    pub data: Vec<Data>,
}

#[derive(Debug)]
pub struct Group {
    pub id: u64,
    pub dimension: Dimension,
    pub dimension_type: Arc<Type>,
    pub entry: Block,
}

#[derive(Debug)]
pub struct Data {
    pub about: CommonAttributes,
    pub id: u64,
    pub prefix: Length,
    pub encoding: Arc<Type>,
    /// Present if the data is text.
    pub character_encoding: Option<String>,
}

impl Schema {
    /// The value of its `byteOrder` attribute.
    pub fn byte_order(&self) -> &'static str {
        if self.big_endian { "bigEndian" } else { "littleEndian" }
    }
}

impl Simple {
    /// NUL is no character, so it is null even where `nullValue` names another.
    pub fn is_null(&self, number: Number) -> bool {
        number == self.null || (self.primitive == Primitive::Char && number == Number::Int(0))
    }
}

impl Type {
    /// The members, if this is a composite.
    pub fn members(&self) -> &[Field] {
        match &self.kind {
            Kind::Composite(members) => members,
            _ => &[],
        }
    }

    pub fn member(&self, name: &str) -> Option<&Field> {
        self.members().iter().find(|member| member.about.name == name)
    }

    /// Whether it, or a member, has length zero, which only `<data>` may use.
    pub fn is_variable(&self) -> bool {
        matches!(&self.kind, Kind::Simple(simple) if simple.length == 0)
            || self.members().iter().any(|member| !member.is_constant() && member.encoding.is_variable())
    }

    /// The member whose null value makes a whole composite null: the first that is on the wire.
    pub fn null_member(&self) -> Option<&Field> {
        self.members().iter().find(|member| !member.is_constant())
    }
}

impl Field {
    pub fn is_constant(&self) -> bool {
        matches!(self.presence, Presence::Constant(_))
    }

    pub fn is_optional(&self) -> bool {
        self.presence == Presence::Optional
    }

    pub fn size(&self) -> usize {
        if self.is_constant() { 0 } else { self.encoding.size }
    }

    pub fn end(&self) -> usize {
        self.offset + self.size()
    }
}

impl Block {
    /// Whether a field, group or data of this block is missing from some of its versions.
    pub fn is_later(&self, member: &CommonAttributes) -> bool {
        member.since_version > self.first_version
    }

    /// Whether a field, group or data of this block is in a message of `version`.
    pub fn has(&self, member: &CommonAttributes, version: u64) -> bool {
        member.since_version <= version.max(self.first_version)
    }

    pub fn is_flat(&self) -> bool {
        self.groups.is_empty() && self.data.is_empty()
    }

    /// Where the last field of `version` ends.
    pub fn required_length(&self, version: u64) -> usize {
        let on_wire = self.fields.iter().filter(|field| field.size() > 0 && self.has(&field.about, version));
        on_wire.map(Field::end).max().unwrap_or(0)
    }

    /// The block as `version` sends it. Only the present version's padding is known.
    pub fn shape(&self, version: u64) -> Shape {
        let required = self.required_length(version);
        Shape {
            block_length: if required == self.required_length(u64::MAX) { self.length } else { required },
            version,
            groups: self.groups.iter().filter(|group| self.has(&group.entry.about, version)).count() as u64,
            data: self.data.iter().filter(|data| self.has(&data.about, version)).count() as u64,
        }
    }
}

/// The largest value that a header, dimension or prefix member can hold.
pub fn capacity(slot: Slot) -> u64 {
    match slot {
        Slot::Le(_, width) | Slot::Be(_, width) => u64::MAX >> (64 - 8 * width),
        Slot::Constant(value) => value,
        Slot::Absent => u64::MAX,
    }
}
