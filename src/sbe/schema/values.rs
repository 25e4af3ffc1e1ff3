//! Values written in a schema: null values, ranges, constants, and the members of enums and sets.

use std::collections::HashSet;

use super::attributes::Node;
use super::{Constant, Enum, Kind, Named, Number, Primitive, Set, Simple};

/// The `nullValue` attribute, or `default`.
pub fn null(node: Node, primitive: Primitive, default: Number) -> Number {
    match node.get("nullValue") {
        None => default,
        // Every other tool reads the digit, so the venue's peers do too.
        Some("0") if primitive == Primitive::Char => {
            node.warn("has nullValue=\"0\", which is the digit", "if NUL is meant, remove nullValue");
            Number::Int(b'0'.into())
        }
        // The standard's own MonthYear example makes this slip, and schemas copy it.
        Some("65536") if primitive == Primitive::Uint(2) => {
            node.warn("has nullValue 65536, which uint16 cannot hold, so 65535 is used", "write 65535");
            primitive.default_null()
        }
        Some(text) => in_range(node, "nullValue", primitive, text).unwrap_or(default),
    }
}

/// `minValue` and `maxValue`. A bound beyond the type's range can never be crossed, and is dropped.
pub fn bounds(node: Node, primitive: Primitive) -> (Option<Number>, Option<Number>) {
    let bound = |attribute: &str| {
        let number = parse(node, attribute, primitive, node.get(attribute)?)?;
        if !primitive.holds(number) {
            node.warn(out_of_range(attribute, number, primitive), range_remedy(primitive));
            return None;
        }
        Some(number)
    };
    let (min, max) = (bound("minValue"), bound("maxValue"));
    if let (Some(min), Some(max)) = (min, max)
        && min > max
    {
        node.error::<()>(format!("has minValue {min} above maxValue {max}"), "swap them");
    }
    (min, max)
}

/// The constant in the element's text.
pub fn literal(node: Node, kind: &Kind) -> Option<Constant> {
    let text = node.content();
    if text.is_empty() {
        return node.error("is constant but has no value", "put the value between the tags, or add valueRef");
    }
    match kind {
        Kind::Simple(Simple { primitive: Primitive::Char, length, .. }) => {
            if *length > 1 && text.len() > *length {
                node.warn(
                    format!("has a constant longer than its length, {length}"),
                    "raise or remove the length",
                );
            }
            Some(Constant::Text(text.to_owned()))
        }
        Kind::Simple(simple) => in_range(node, "the constant", simple.primitive, text).map(Constant::Number),
        _ => node.error("is constant but has no valueRef", "add valueRef=\"EnumName.ValueName\""),
    }
}

/// The constant that an enum's value gives to a field or type of `kind`.
pub fn referenced(node: Node, kind: &Kind, value: &Named) -> Option<Constant> {
    let number = Number::Int(value.value);
    match kind {
        Kind::Enum(own)
            if own.values.iter().any(|v| v.about.name == value.about.name && v.value == value.value) =>
        {
            Some(Constant::Variant(value.about.name.clone()))
        }
        Kind::Simple(Simple { primitive: Primitive::Char, .. }) if Primitive::Char.holds(number) => {
            Some(Constant::Text(char::from(value.value as u8).to_string()))
        }
        Kind::Simple(simple) if simple.primitive.holds(number) => Some(Constant::Number(number)),
        _ => node.error("has a valueRef that is not a value of its type", "give it the enum's type"),
    }
}

pub fn enumeration(node: Node, encoding: &Simple) -> Option<Enum> {
    let primitive = encoding.primitive;
    let null = null(node, primitive, encoding.null).as_int()?;
    let values = named_values(node, "validValue", |child| {
        let value = in_range(child, "the value", primitive, child.content())?.as_int()?;
        if value == null {
            child.warn(
                format!("has the null value, {null}, and decodes as null"),
                "remove it, or set nullValue",
            );
        }
        Some(value)
    });
    Some(Enum { primitive, null, values })
}

pub fn set(node: Node, primitive: Primitive) -> Set {
    if !matches!(primitive, Primitive::Uint(_)) {
        node.warn(format!("is encoded as {}", primitive.name()), "use an unsigned integer");
    }
    let bits = 8 * primitive.size() as i128;
    let mut choices = named_values(node, "choice", |child| {
        let bit = child.content().parse().ok().filter(|bit| (0..bits).contains(bit));
        let remedy = || format!("give a bit number from 0 to {}, or widen the set", bits - 1);
        bit.or_else(|| child.error(format!("has the bit `{}`", child.content()), remedy()))
    });
    choices.sort_by_key(|choice| choice.value);
    Set { primitive: Primitive::Uint(primitive.size()), choices }
}

fn named_values(node: Node, tag: &str, value_of: impl Fn(Node) -> Option<i128>) -> Vec<Named> {
    let children = node.children(&[tag]);
    if children.is_empty() {
        node.warn(format!("has no <{tag}>"), "list its values");
    }
    let (mut names, mut values) = (HashSet::new(), HashSet::new());
    let named = children.into_iter().filter_map(|child| {
        let about = child.about();
        if child.content().is_empty() {
            return child.error("has no value", "put the value between the tags");
        }
        if !names.insert(child.name()) {
            return child.error(format!("occurs twice in `{}`", node.name()), "rename one of them");
        }
        let value = value_of(child)?;
        if !values.insert(value) {
            child.warn("repeats an earlier value, whose name is used when decoding", "remove one of them");
        }
        Some(Named { about, value })
    });
    named.collect()
}

fn in_range(node: Node, what: &str, primitive: Primitive, text: &str) -> Option<Number> {
    let number = parse(node, what, primitive, text)?;
    if !primitive.holds(number) {
        return node.error(out_of_range(what, number, primitive), range_remedy(primitive));
    }
    Some(number)
}

/// For `char`, one character stands for itself and anything longer is a code.
fn parse(node: Node, what: &str, primitive: Primitive, text: &str) -> Option<Number> {
    let mut letters = text.chars();
    if let (Primitive::Char, Some(letter), None) = (primitive, letters.next(), letters.next()) {
        return Some(Number::Int(u32::from(letter).into()));
    }
    let problem = || format!("has {what} `{text}`, which is not a {}", primitive.name());
    primitive.parse(text).or_else(|| node.error(problem(), range_remedy(primitive)))
}

fn out_of_range(what: &str, number: Number, primitive: Primitive) -> String {
    format!("has {what} {number}, which {} cannot hold", primitive.name())
}

fn range_remedy(primitive: Primitive) -> String {
    match primitive {
        Primitive::Char => "give one character".to_owned(),
        Primitive::Float(_) => "give a number".to_owned(),
        _ => format!("give a whole number from {} to {}", primitive.range().start(), primitive.range().end()),
    }
}
