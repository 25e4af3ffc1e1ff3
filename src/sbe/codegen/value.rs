//! One field or member as Rust: its type, and the expressions that load and store it.

use super::code::quoted;
use super::names::{self, Names};
use crate::sbe::schema::{Constant, Field, Kind, Number, Presence, Primitive, Simple, Type};

/// The largest array for which `Default` can be derived.
const MAX_DERIVED_ARRAY: usize = 32;

#[derive(Clone, Copy)]
pub struct Value<'g> {
    pub field: &'g Field,
    pub names: &'g Names<'g>,
    /// The module that loads and stores in the schema's byte order.
    pub order: &'static str,
}

impl Value<'_> {
    /// Whether the Rust type is an `Option`. Arrays and sets have no null value.
    pub fn is_option(self) -> bool {
        self.field.is_optional() && has_null(&self.field.encoding) && !shows_own_null(&self.field.encoding)
    }

    /// The length, if this is a character array.
    pub fn text_length(self) -> Option<usize> {
        match self.field.encoding.kind {
            Kind::Simple(Simple { primitive: Primitive::Char, length: length @ 2.., .. }) => Some(length),
            _ => None,
        }
    }

    pub fn rust_type(self) -> String {
        let plain = match &self.field.encoding.kind {
            Kind::Simple(Simple { primitive, length: 1, .. }) => primitive_type(*primitive),
            Kind::Simple(Simple { primitive, length, .. }) => {
                format!("[{}; {length}]", primitive_type(*primitive))
            }
            _ => self.type_name().to_owned(),
        };
        if self.is_option() { format!("Option<{plain}>") } else { plain }
    }

    /// The type and the value, if this is a constant.
    pub fn constant(self) -> Option<(String, String)> {
        let Presence::Constant(constant) = &self.field.presence else { return None };
        Some(match (constant, &self.field.encoding.kind) {
            (Constant::Text(text), _) => match text.as_bytes() {
                [byte] if self.text_length().is_none() => {
                    ("u8".to_owned(), format!("b'{}'", byte.escape_ascii()))
                }
                bytes => ("&'static [u8]".to_owned(), format!("b\"{}\"", bytes.escape_ascii())),
            },
            (Constant::Number(number), Kind::Simple(simple)) => {
                (primitive_type(simple.primitive), literal(*number, simple.primitive))
            }
            (Constant::Variant(name), Kind::Enum(declared)) => {
                let mut variants = declared.values.iter().zip(names::variants(declared));
                let (_, variant) = variants.find(|(value, _)| value.about.name == *name)?;
                (self.type_name().to_owned(), format!("{}::{variant}", self.type_name()))
            }
            _ => return None,
        })
    }

    /// An expression that loads the value from the bytes named `block`.
    pub fn load(self, block: &str) -> String {
        let offset = self.field.offset;
        let raw = format!("{}::get({block}, {offset})", self.order);
        match (&self.field.encoding.kind, self.is_option()) {
            (Kind::Simple(simple), _) if is_byte_array(simple) => format!("wire::bytes({block}, {offset})"),
            (Kind::Simple(_), false) => raw,
            (Kind::Simple(simple), true) if is_nan(simple.null) => {
                format!("Some({raw}).filter(|value: &{}| !value.is_nan())", primitive_type(simple.primitive))
            }
            (Kind::Simple(simple), true) => {
                let has_two_nulls = simple.null != Number::Int(0) && simple.is_null(Number::Int(0));
                let nul = if has_two_nulls { ".filter(|&letter| letter != 0)" } else { "" };
                format!("wire::optional({raw}, {}){nul}", literal(simple.null, simple.primitive))
            }
            (Kind::Enum(_), false) => format!("{}::from_raw({raw})", self.type_name()),
            (Kind::Enum(_), true) => {
                format!("wire::optional({raw}, {0}::NULL).map({0}::from_raw)", self.type_name())
            }
            (Kind::Set(_), _) => format!("{}({raw})", self.type_name()),
            (Kind::Composite(_), false) => format!("{}::read(wire::at({block}, {offset}))", self.type_name()),
            (Kind::Composite(_), true) => {
                format!(
                    "Some({}::read(wire::at({block}, {offset}))).filter(|value| !value.is_null())",
                    self.type_name()
                )
            }
        }
    }

    /// A statement that stores the expression `value` in `block`.
    pub fn store(self, value: &str) -> String {
        let offset = self.field.offset;
        let put = |raw: &str| format!("{}::put(block, {offset}, {raw});", self.order);
        match (&self.field.encoding.kind, self.is_option()) {
            (Kind::Simple(simple), _) if is_byte_array(simple) => {
                format!("wire::put_bytes(block, {offset}, &{value});")
            }
            (Kind::Simple(_), false) => put(value),
            (Kind::Simple(simple), true) => {
                put(&format!("{value}.unwrap_or({})", literal(simple.null, simple.primitive)))
            }
            (Kind::Enum(_), false) => put(&format!("{value}.raw()")),
            (Kind::Enum(_), true) => put(&format!("{value}.map_or({0}::NULL, {0}::raw)", self.type_name())),
            (Kind::Set(_), _) => put(&format!("{value}.0")),
            (Kind::Composite(_), false) => format!("{value}.write(wire::at_mut(block, {offset}));"),
            (Kind::Composite(_), true) => {
                format!("{value}.unwrap_or({}::NULL).write(wire::at_mut(block, {offset}));", self.type_name())
            }
        }
    }

    /// A constant expression for the value in a null composite.
    pub fn null(self) -> String {
        match &self.field.encoding.kind {
            _ if self.is_option() => "None".to_owned(),
            Kind::Simple(simple) if simple.length == 1 => literal(simple.null, simple.primitive),
            Kind::Simple(_) => self.default(),
            Kind::Enum(_) => format!("{0}::from_raw({0}::NULL)", self.type_name()),
            Kind::Set(_) => format!("{}(0)", self.type_name()),
            Kind::Composite(_) => format!("{}::NULL", self.type_name()),
        }
    }

    /// An expression for whether `value`, of a type that [`has_null`], is null.
    pub fn is_null(self, value: &str) -> String {
        match &self.field.encoding.kind {
            _ if self.is_option() => format!("{value}.is_none()"),
            Kind::Simple(simple) if is_nan(simple.null) => format!("{value}.is_nan()"),
            Kind::Simple(_) => format!("{value} == {}", self.null()),
            Kind::Enum(_) => format!("{value}.raw() == {}::NULL", self.type_name()),
            _ => format!("{value}.is_null()"),
        }
    }

    pub fn default(self) -> String {
        match &self.field.encoding.kind {
            Kind::Simple(Simple { primitive, length: length @ 2.., .. }) => {
                format!("[{}; {length}]", if primitive.is_float() { "0.0" } else { "0" })
            }
            _ => "Default::default()".to_owned(),
        }
    }

    pub fn can_derive_default(self) -> bool {
        !matches!(&self.field.encoding.kind, Kind::Simple(simple) if simple.length > MAX_DERIVED_ARRAY)
    }

    /// What the documentation says besides the schema's description.
    pub fn facts(self) -> String {
        let Field { about, encoding, offset, .. } = self.field;
        let mut facts = quoted(&about.name);
        if encoding.about.name != about.name {
            facts += &format!(", {}", quoted(&encoding.about.name));
        }
        facts += &if self.field.is_constant() {
            ", a constant.".to_owned()
        } else {
            format!(" at offset {offset}.")
        };
        if let Kind::Simple(simple) = &encoding.kind {
            facts.extend(simple.min.map(|min| format!(" At least {min}.")));
            facts.extend(simple.max.map(|max| format!(" At most {max}.")));
        }
        facts
    }

    fn type_name(&self) -> &str {
        self.names.of(&self.field.encoding)
    }
}

/// Whether some value of the type means null.
pub fn has_null(encoding: &Type) -> bool {
    match &encoding.kind {
        Kind::Simple(simple) => simple.length == 1,
        Kind::Enum(_) => true,
        Kind::Set(_) => false,
        Kind::Composite(_) => encoding.null_member().is_some_and(|first| has_null(&first.encoding)),
    }
}

/// Whether the type holds a float, and so has no `Eq`.
pub fn has_float(encoding: &Type) -> bool {
    matches!(&encoding.kind, Kind::Simple(simple) if simple.primitive.is_float())
        || encoding.members().iter().any(|member| has_float(&member.encoding))
}

pub fn primitive_type(primitive: Primitive) -> String {
    match primitive {
        Primitive::Char => "u8".to_owned(),
        Primitive::Int(size) => format!("i{}", 8 * size),
        Primitive::Uint(size) => format!("u{}", 8 * size),
        Primitive::Float(size) => format!("f{}", 8 * size),
    }
}

pub fn literal(number: Number, primitive: Primitive) -> String {
    let name = primitive_type(primitive);
    match number {
        Number::Int(value @ 0x20..=0x7e) if primitive == Primitive::Char => {
            format!("b'{}'", (value as u8).escape_ascii())
        }
        Number::Int(value) if value == *primitive.range().end() => format!("{name}::MAX"),
        Number::Int(value) if value == *primitive.range().start() && value != 0 => format!("{name}::MIN"),
        Number::Float(value) if value.is_nan() => format!("{name}::NAN"),
        Number::Float(f64::INFINITY) => format!("{name}::INFINITY"),
        Number::Float(f64::NEG_INFINITY) => format!("{name}::NEG_INFINITY"),
        Number::Float(value) if primitive.size() == 4 => format!("{:?}", value as f32),
        _ => number.to_string(),
    }
}

/// Whether a composite's first member is already an `Option`, so that wrapping it would say nothing more.
fn shows_own_null(encoding: &Type) -> bool {
    encoding.null_member().is_some_and(|first| first.is_optional() || shows_own_null(&first.encoding))
}

fn is_byte_array(simple: &Simple) -> bool {
    simple.length != 1 && matches!(simple.primitive, Primitive::Char | Primitive::Uint(1))
}

fn is_nan(number: Number) -> bool {
    number == Number::Float(f64::NAN)
}
