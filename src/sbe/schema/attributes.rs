//! Reading an element's attributes, and reporting against it.

use std::fmt::Display;

use super::CommonAttributes;
use super::diagnostic::{Report, Severity};
use super::xml::Element;

/// The largest block or type. It keeps all sums of sizes far from overflow.
pub const MAX_SIZE: usize = 16 << 20;

const STANDARD_ATTRIBUTES: [&str; 23] = [
    "blockLength",
    "byteOrder",
    "characterEncoding",
    "deprecated",
    "description",
    "dimensionType",
    "encodingType",
    "headerType",
    "id",
    "length",
    "maxValue",
    "minValue",
    "name",
    "nullValue",
    "offset",
    "package",
    "presence",
    "primitiveType",
    "semanticType",
    "sinceVersion",
    "type",
    "valueRef",
    "version",
];

/// The `presence` attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declared {
    Required,
    Optional,
    Constant,
}

/// An element being checked.
#[derive(Clone, Copy)]
pub struct Node<'x> {
    pub element: &'x Element,
    pub report: &'x Report,
    pub schema_version: u64,
}

impl<'x> Node<'x> {
    pub fn tag(self) -> &'x str {
        &self.element.tag
    }

    pub fn name(self) -> &'x str {
        self.get("name").unwrap_or_default()
    }

    /// The element's text. A lone space is a value, not layout.
    pub fn content(self) -> &'x str {
        if self.element.text == " " { " " } else { self.element.text.trim() }
    }

    pub fn get(self, attribute: &str) -> Option<&'x str> {
        find(&self.element.attributes, attribute).filter(|value| !value.is_empty())
    }

    /// An attribute that the standard does not define, in any namespace or none.
    pub fn vendor(self, attribute: &str) -> Option<&'x str> {
        find(&self.element.vendor_attributes, attribute).or_else(|| self.get(attribute))
    }

    pub fn required(self, attribute: &str) -> Option<&'x str> {
        self.get(attribute).or_else(|| self.error(format!("has no `{attribute}`"), "add the attribute"))
    }

    pub fn number(self, attribute: &str) -> Option<u64> {
        let text = self.get(attribute)?;
        let remedy = "give a whole number, zero or more";
        text.parse().ok().or_else(|| self.error(format!("has {attribute}=\"{text}\""), remedy))
    }

    pub fn id(self) -> Option<u64> {
        self.required("id").and_then(|_| self.number("id"))
    }

    pub fn size(self, attribute: &str) -> Option<usize> {
        self.bounded(usize::try_from(self.number(attribute)?).unwrap_or(usize::MAX))
    }

    pub fn bounded(self, size: usize) -> Option<usize> {
        if size > MAX_SIZE {
            return self
                .error(format!("reaches beyond {} MiB", MAX_SIZE >> 20), "use <data> for large values");
        }
        Some(size)
    }

    /// The element's `offset`, or `next` if it has none.
    pub fn offset(self, next: usize) -> usize {
        let offset = self.size("offset").unwrap_or(next);
        if offset < next {
            let problem = format!("has offset {offset}, but what precedes it ends at {next}");
            self.error::<()>(problem, format!("remove the offset or make it at least {next}"));
        }
        offset.max(next)
    }

    pub fn presence(self) -> Option<Declared> {
        match self.get("presence")? {
            "required" => Some(Declared::Required),
            "optional" => Some(Declared::Optional),
            "constant" => Some(Declared::Constant),
            other => self.error(format!("has presence=\"{other}\""), "use required, optional or constant"),
        }
    }

    /// Reads and checks the attributes that any named element may have.
    pub fn about(self) -> CommonAttributes {
        self.check_spelling();
        let name = self.required("name").unwrap_or_default();
        let is_symbolic = name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_');
        if !is_symbolic || name.starts_with(|letter: char| letter.is_ascii_digit()) {
            self.warn("has a malformed name", "use letters, digits and underscores, with no digit first");
        }
        let (since_version, deprecated) =
            (self.number("sinceVersion").unwrap_or(0), self.number("deprecated"));
        // A value from the future moves no bytes, whereas a field does.
        let is_value = matches!(self.tag(), "validValue" | "choice");
        self.check_version(
            "sinceVersion",
            since_version,
            if is_value { Severity::Warning } else { Severity::Error },
        );
        self.check_version("deprecated", deprecated.unwrap_or(0), Severity::Warning);
        CommonAttributes {
            name: name.to_owned(),
            description: self.get("description").unwrap_or_default().to_owned(),
            semantic_type: self.get("semanticType").map(str::to_owned),
            since_version,
            deprecated,
            time_unit: self.vendor("timeUnit").map(str::to_owned),
            exponent: self.vendor("exponent").map(str::to_owned),
        }
    }

    /// Vendors add attributes, so only one that is nearly the standard's is suspect.
    pub fn check_spelling(self) {
        for (name, _) in &self.element.attributes {
            let is_near =
                |known: &&str| strsim::osa_distance(&known.to_lowercase(), &name.to_lowercase()) <= 1;
            if !STANDARD_ATTRIBUTES.contains(&name.as_str())
                && let Some(meant) = STANDARD_ATTRIBUTES.into_iter().find(is_near)
            {
                self.warn(
                    format!("has the unknown attribute `{name}`, which is ignored"),
                    format!("write `{meant}`"),
                );
            }
        }
    }

    /// The children with one of `tags`. Another child is an error if it looks meant for the wire.
    pub fn children(self, tags: &[&str]) -> Vec<Self> {
        let children = self.element.children.iter().map(|element| Self { element, ..self });
        let (known, others): (Vec<_>, Vec<_>) = children.partition(|child| tags.contains(&child.tag()));
        for other in others {
            let has_layout =
                ["id", "type", "primitiveType", "encodingType"].iter().any(|a| other.get(a).is_some());
            if has_layout || closest(other.tag(), tags.iter().copied()).is_some() {
                other.error::<()>(
                    format!("cannot be inside <{}>", self.tag()),
                    format!("use <{}>", tags.join(">, <")),
                );
            }
        }
        known
    }

    /// Reports an error, and returns `None` for the caller to pass on.
    pub fn error<T>(self, problem: impl Display, remedy: impl Into<String>) -> Option<T> {
        self.add(Severity::Error, problem, remedy);
        None
    }

    pub fn warn(self, problem: impl Display, remedy: impl Into<String>) {
        self.add(Severity::Warning, problem, remedy);
    }

    pub fn add(self, severity: Severity, problem: impl Display, remedy: impl Into<String>) {
        let problem = match self.name() {
            "" => format!("<{}> {problem}", self.tag()),
            name => format!("{} `{name}` {problem}", self.tag()),
        };
        self.report.add(severity, &self.element.location, problem, remedy);
    }

    fn check_version(self, attribute: &str, version: u64, severity: Severity) {
        if version > self.schema_version {
            let problem =
                format!("has {attribute} {version}, above the schema's version {}", self.schema_version);
            self.add(severity, problem, "lower it, or raise the schema's version");
        }
    }
}

/// The candidate that `name` is most likely a slip for.
pub fn closest<'c>(name: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let name = name.to_lowercase();
    let near =
        candidates.filter(|known| known.len().abs_diff(name.len()) <= 2 && known.len() <= 64).take(1000);
    let distances = near.map(|known| (strsim::osa_distance(&known.to_lowercase(), &name), known));
    distances.filter(|&(distance, _)| distance <= 2.min(name.len() / 3)).min().map(|(_, known)| known)
}

fn find<'x>(attributes: &'x [(String, String)], wanted: &str) -> Option<&'x str> {
    attributes.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
}
