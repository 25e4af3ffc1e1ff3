//! Emits enums, sets and composites.

use std::collections::HashSet;

use super::Emitter;
use super::code::{Code, emit, quoted};
use super::names::{self, Scope};
use super::value::{Value, has_float, has_null, literal, primitive_type};
use crate::sbe::schema::{Enum, Field, Kind, Number, Set, Type};

impl Emitter<'_> {
    pub(super) fn declare(&self, code: &mut Code, declared: &Type) {
        let (name, original) = (self.names.of(declared), quoted(&declared.about.name));
        match &declared.kind {
            Kind::Enum(values) => {
                code.doc(&declared.about, &format!("The enum {original}. Its default is the null value."));
                enumeration(code, name, values);
            }
            Kind::Set(choices) => {
                code.doc(&declared.about, &format!("The set {original}. Bits without a name are kept."));
                set(code, name, choices);
            }
            Kind::Composite(_) => {
                code.doc(&declared.about, &format!("The composite {original}."));
                self.composite(code, name, declared);
            }
            Kind::Simple(_) => {}
        }
    }

    /// The fields that are on the wire, each with its name.
    pub(super) fn sent<'v>(&'v self, fields: &'v [Field], names: &'v [String]) -> Vec<(&'v str, Value<'v>)> {
        let sent = names.iter().zip(fields).filter(|(_, field)| !field.is_constant());
        sent.map(|(name, field)| (name.as_str(), self.value(field))).collect()
    }

    fn composite(&self, code: &mut Code, name: &str, composite: &Type) {
        let member_names = names::members(composite);
        let sent = self.sent(composite.members(), &member_names);
        let size = composite.size;
        value_struct(code, name, &sent);
        emit!(code, "impl {name} {{\n/// Bytes on the wire.\npub const SIZE: usize = {size};");
        for (member, constant_name) in composite.members().iter().zip(&member_names) {
            if let Some((rust_type, value)) = self.value(member).constant() {
                code.doc(&member.about, &self.value(member).facts());
                emit!(code, "pub const {constant_name}: {rust_type} = {value};");
            }
        }
        code.lines("/// Every member at its null value.\npub const NULL: Self = Self {");
        sent.iter().for_each(|(member, value)| emit!(code, "{member}: {},", value.null()));
        code.lines("};\n");
        if let Some((first, value)) = sent.first().filter(|_| has_null(composite)) {
            let test = value.is_null(&format!("self.{first}"));
            emit!(
                code,
                "/// Whether `{first}` is null, which makes the whole composite null.
                #[inline]
                pub fn is_null(&self) -> bool {{
                    {test}
                }}\n"
            );
        }
        let block = block_parameter(&sent);
        emit!(
            code,
            "/// Reads the composite on its own.
            #[inline]
            pub fn from_bytes(bytes: &[u8; {size}]) -> Self {{
                Self::read(bytes)
            }}

            /// Writes the composite on its own.
            #[inline]
            pub fn to_bytes(self) -> [u8; {size}] {{
                let mut bytes = [0; {size}];
                self.write(&mut bytes);
                bytes
            }}

            #[inline]
            fn read({block}: &[u8]) -> Self {{
                Self {{"
        );
        sent.iter().for_each(|(member, value)| emit!(code, "{member}: {},", value.load("block")));
        code.lines("}\n}\n");
        write_method(code, &sent);
        code.lines("}\n");
    }
}

/// A struct with a public member for each value, and its `Default`.
pub(super) fn value_struct(code: &mut Code, name: &str, sent: &[(&str, Value)]) {
    let can_derive_default = sent.iter().all(|(_, value)| value.can_derive_default());
    let default = if can_derive_default { ", Default" } else { "" };
    let eq = if sent.iter().any(|(_, value)| has_float(&value.field.encoding)) { "" } else { ", Eq, Hash" };
    emit!(code, "#[derive(Clone, Copy, Debug{default}, PartialEq{eq})]\npub struct {name} {{");
    for (member, value) in sent {
        code.doc(&value.field.about, &value.facts());
        emit!(code, "pub {member}: {},", value.rust_type());
    }
    code.lines("}\n");
    if !can_derive_default {
        emit!(code, "impl Default for {name} {{\nfn default() -> Self {{\nSelf {{");
        sent.iter().for_each(|(member, value)| emit!(code, "{member}: {},", value.default()));
        code.lines("}\n}\n}\n");
    }
}

/// The method that stores a [`value_struct`].
pub(super) fn write_method(code: &mut Code, sent: &[(&str, Value)]) {
    emit!(code, "#[inline]\nfn write(&self, {}: &mut [u8]) {{", block_parameter(sent));
    sent.iter().for_each(|(member, value)| code.lines(&value.store(&format!("self.{member}"))));
    code.lines("}");
}

fn block_parameter(sent: &[(&str, Value)]) -> &'static str {
    if sent.is_empty() { "_block" } else { "block" }
}

fn enumeration(code: &mut Code, name: &str, declared: &Enum) {
    let raw_type = primitive_type(declared.primitive);
    let raw = |value| literal(Number::Int(value), declared.primitive);
    let variants: Vec<_> = names::variants(declared).into_iter().zip(&declared.values).collect();
    emit!(code, "#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]\npub enum {name} {{");
    for (variant, value) in &variants {
        code.doc(&value.about, &format!("{}, {}.", quoted(&value.about.name), quoted(&raw(value.value))));
        emit!(code, "{variant},");
    }
    let null = raw(declared.null);
    emit!(
        code,
        "/// A value that the schema does not list, perhaps from a newer version.
            Unlisted({raw_type}),
        }}

        impl {name} {{
            /// The null value on the wire.
            pub const NULL: {raw_type} = {null};

            /// The variant for a value on the wire.
            #[inline]
            pub const fn from_raw(raw: {raw_type}) -> Self {{
                match raw {{"
    );
    let mut seen = HashSet::new();
    for (variant, value) in variants.iter().filter(|(_, value)| seen.insert(value.value)) {
        emit!(code, "{} => Self::{variant},", raw(value.value));
    }
    if declared.primitive.size() > 1 || seen.len() < 256 {
        code.lines("_ => Self::Unlisted(raw),");
    }
    emit!(
        code,
        "}}\n}}\n\n/// The value on the wire.\n#[inline]\npub const fn raw(self) -> {raw_type} {{\nmatch self {{"
    );
    variants.iter().for_each(|(variant, value)| emit!(code, "Self::{variant} => {},", raw(value.value)));
    emit!(
        code,
        "Self::Unlisted(raw) => raw,
                }}
            }}
        }}

        impl Default for {name} {{
            fn default() -> Self {{
                Self::from_raw(Self::NULL)
            }}
        }}\n"
    );
}

fn set(code: &mut Code, name: &str, declared: &Set) {
    let raw_type = primitive_type(declared.primitive);
    emit!(
        code,
        "#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]\npub struct {name}(pub {raw_type});\n"
    );
    emit!(code, "impl {name} {{");
    let getters = names::choices(declared);
    let mut methods = Scope::new(&getters.join(" "));
    for (choice, getter) in declared.choices.iter().zip(getters) {
        let (original, mask) = (quoted(&choice.about.name), 1u64 << choice.value);
        let setter = methods.snake(&format!("with_{}", choice.about.name));
        code.doc(&choice.about, &format!("Whether {original}, bit {}, is set.", choice.value));
        emit!(
            code,
            "#[inline]
            pub const fn {getter}(self) -> bool {{
                self.0 & {mask:#x} != 0
            }}

            /// The same bits, with {original} set or cleared.
            #[inline]
            #[must_use]
            pub const fn {setter}(self, is_set: bool) -> Self {{
                Self(if is_set {{ self.0 | {mask:#x} }} else {{ self.0 & !{mask:#x} }})
            }}\n"
        );
    }
    code.lines("}\n");
}
