//! Values as JSON text.

use std::fmt::Write;

use super::semantic::Semantic;
use super::text::{Charset, push_hex, push_string};
use super::value::Value;
use crate::sbe::schema::{Constant, Kind, Number, Presence, Primitive};

pub struct Printer<'j> {
    pub json: &'j mut String,
    pub is_pretty: bool,
}

impl Printer<'_> {
    pub fn raw(&mut self, json: &str) {
        self.json.push_str(json);
    }

    pub fn string(&mut self, text: &str) {
        push_string(self.json, text);
    }

    /// Starts an element of a list.
    pub fn element(&mut self) {
        if !self.json.ends_with(['{', '[']) {
            self.json.push(',');
        }
    }

    /// Starts a member of an object.
    pub fn key(&mut self, name: &str) {
        self.element();
        self.string(name);
        self.json.push(':');
    }

    pub fn value(&mut self, value: Value) {
        if self.is_pretty
            && let Some(semantic) = Semantic::of(value)
            && self.semantic(value, &semantic)
        {
            return;
        }
        match (&value.field.presence, value.kind()) {
            (Presence::Constant(Constant::Text(text) | Constant::Variant(text)), _) => self.string(text),
            (Presence::Constant(Constant::Number(number)), _) => self.number(*number),
            (_, Kind::Composite(_)) => {
                self.raw("{");
                for member in value.members() {
                    self.key(member.name());
                    self.value(member);
                }
                self.raw("}");
            }
            (_, Kind::Simple(_)) if value.is_null() => self.raw("null"),
            (_, Kind::Simple(simple)) if simple.primitive == Primitive::Char => {
                let charset = Charset::named(simple.character_encoding.as_deref());
                self.text(charset.terminated(value.bytes()), charset);
            }
            (_, Kind::Simple(simple)) if simple.length == 1 => {
                value.elements(simple).for_each(|number| self.number(number));
            }
            (_, Kind::Simple(simple)) => {
                self.raw("[");
                for number in value.elements(simple) {
                    self.element();
                    self.number(number);
                }
                self.raw("]");
            }
            (_, Kind::Enum(_)) if value.holds_null() => self.raw("null"),
            (_, Kind::Enum(declared)) => {
                let raw = value.integer().unwrap_or_default();
                match declared.values.iter().find(|listed| listed.value == raw) {
                    Some(listed) => self.string(&listed.about.name),
                    None => self.number(Number::Int(raw)),
                }
            }
            (_, Kind::Set(declared)) => {
                let bits = value.integer().unwrap_or_default();
                self.raw("[");
                for choice in declared.choices.iter().filter(|choice| bits >> choice.value & 1 == 1) {
                    self.element();
                    self.string(&choice.about.name);
                }
                self.raw("]");
            }
        }
    }

    /// Prints `value` as people read it. Returns false, having printed nothing, if it cannot be read so.
    pub fn semantic(&mut self, value: Value, semantic: &Semantic) -> bool {
        if value.is_null() {
            self.raw("null");
            return true;
        }
        // A null in a required field would pass for an absurd price or date.
        let readable = semantic.readable().filter(|_| !value.holds_null());
        readable.map(|text| self.string(&text)).is_some()
    }

    pub fn data(&mut self, bytes: &[u8], character_encoding: Option<&str>) {
        match character_encoding {
            Some(label) => self.text(bytes, Charset::named(Some(label))),
            None => self.hex(bytes),
        }
    }

    pub fn number(&mut self, number: Number) {
        match number {
            // JSON has no numbers for these.
            Number::Float(f64::INFINITY) => self.string("Infinity"),
            Number::Float(f64::NEG_INFINITY) => self.string("-Infinity"),
            Number::Float(value) if value.is_nan() => self.string("NaN"),
            _ => _ = write!(self.json, "{number}"),
        }
    }

    /// Bytes that are not text in their encoding are shown as they are, in a form that no text has.
    fn text(&mut self, bytes: &[u8], charset: Charset) {
        match charset.decode(bytes) {
            Some(text) => self.string(&text),
            None => {
                self.raw("{\"hex\":");
                self.hex(bytes);
                self.raw("}");
            }
        }
    }

    fn hex(&mut self, bytes: &[u8]) {
        self.raw("\"");
        push_hex(self.json, bytes);
        self.raw("\"");
    }
}
