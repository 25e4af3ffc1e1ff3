//! One field or member, where it lies in a message.

use crate::sbe::schema::{Constant, Field, Kind, Number, Presence, Primitive, Simple};
use crate::sbe::wire;

#[derive(Clone, Copy)]
pub struct Value<'s, 'b> {
    pub field: &'s Field,
    /// Declared so, or the first member of a composite that is.
    pub is_optional: bool,
    bytes: &'b [u8],
    big_endian: bool,
}

impl<'s, 'b> Value<'s, 'b> {
    /// The field of a block, or the member of a composite, that starts at the front of `parent`.
    pub fn new(field: &'s Field, parent: &'b [u8], big_endian: bool) -> Self {
        Self { field, is_optional: field.is_optional(), bytes: wire::at(parent, field.offset), big_endian }
    }

    pub fn name(self) -> &'s str {
        &self.field.about.name
    }

    pub fn kind(self) -> &'s Kind {
        &self.field.encoding.kind
    }

    pub fn bytes(self) -> &'b [u8] {
        self.bytes.get(..self.field.size()).unwrap_or_default()
    }

    pub fn members(self) -> impl Iterator<Item = Self> {
        self.field.encoding.members().iter().map(move |member| Self {
            is_optional: is_member_optional(self.field, self.is_optional, member),
            ..Self::new(member, self.bytes, self.big_endian)
        })
    }

    /// Venues differ in how they capitalise the standard's member names.
    pub fn member(self, name: &str) -> Option<Self> {
        self.members().find(|member| member.name().eq_ignore_ascii_case(name))
    }

    pub fn elements(self, array: &Simple) -> impl Iterator<Item = Number> {
        let primitive = array.primitive;
        self.bytes().chunks_exact(primitive.size()).map(move |bytes| primitive.load(bytes, self.big_endian))
    }

    /// What a single number, an enum or a set holds, even if that is null.
    pub fn number(self) -> Option<Number> {
        let sent = |primitive: Primitive| Some(primitive.load(self.bytes, self.big_endian));
        match (&self.field.presence, self.kind()) {
            (Presence::Constant(Constant::Number(number)), _) => Some(*number),
            (Presence::Constant(Constant::Variant(name)), Kind::Enum(declared)) => {
                declared.values.iter().find(|value| value.about.name == *name).map(|v| Number::Int(v.value))
            }
            (Presence::Constant(_), _) | (_, Kind::Composite(_)) => None,
            (_, Kind::Simple(simple)) => sent(simple.primitive).filter(|_| simple.length == 1),
            (_, Kind::Enum(declared)) => sent(declared.primitive),
            (_, Kind::Set(declared)) => sent(declared.primitive),
        }
    }

    pub fn integer(self) -> Option<i128> {
        self.number()?.as_int()
    }

    /// Whether the bytes are the type's null value, whatever the presence. A composite's first member decides.
    pub fn holds_null(self) -> bool {
        match self.kind() {
            _ if self.field.is_constant() => false,
            Kind::Simple(simple) => self.number().is_some_and(|number| simple.is_null(number)),
            Kind::Enum(declared) => self.integer() == Some(declared.null),
            Kind::Set(_) => false,
            Kind::Composite(_) => self.first_sent().is_some_and(Self::holds_null),
        }
    }

    /// Whether it is optional, and absent.
    pub fn is_null(self) -> bool {
        match self.first_sent() {
            Some(first) => first.is_null(),
            None => self.is_optional && self.holds_null(),
        }
    }

    fn first_sent(self) -> Option<Self> {
        self.members().find(|member| !member.field.is_constant())
    }
}

/// An optional composite is null when its first member is, so that member is optional too.
pub fn is_member_optional(composite: &Field, is_optional: bool, member: &Field) -> bool {
    let is_first = || composite.encoding.null_member().is_some_and(|first| std::ptr::eq(first, member));
    member.is_optional() || (is_optional && is_first())
}

impl Primitive {
    /// Loads the number at the front of `bytes`.
    pub fn load(self, bytes: &[u8], big_endian: bool) -> Number {
        let bits = self.slot(big_endian).get(bytes);
        let spare_bits = 64 - 8 * self.size();
        match self {
            Self::Char | Self::Uint(_) => Number::Int(bits.into()),
            Self::Int(_) => Number::Int(((bits << spare_bits).cast_signed() >> spare_bits).into()),
            Self::Float(4) => Number::Float(f32::from_bits(bits as u32).into()),
            Self::Float(_) => Number::Float(f64::from_bits(bits)),
        }
    }

    /// Stores a number that the type holds at the front of `bytes`.
    pub fn store(self, bytes: &mut [u8], big_endian: bool, number: Number) {
        let bits = match (number, self.size()) {
            (Number::Int(value), _) => value as u64,
            (Number::Float(value), 4) => (value as f32).to_bits().into(),
            (Number::Float(value), _) => value.to_bits(),
        };
        self.slot(big_endian).put(bytes, bits);
    }

    fn slot(self, big_endian: bool) -> wire::Slot {
        if big_endian { wire::Slot::Be(0, self.size()) } else { wire::Slot::Le(0, self.size()) }
    }
}
