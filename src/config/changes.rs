//! Which keys differ between two versions of a file, to say why a reload is refused.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::rc::Rc;

use super::text;
use super::yaml::{self, Content, Node};

/// The value of each `section.key` in a file that has passed validation.
#[derive(Default)]
pub struct KeyValues(BTreeMap<String, Rc<Content>>);

impl KeyValues {
    /// A file that cannot be read has none.
    pub fn read(path: &Path) -> Self {
        let root = text::read(path, text::MAX_CONFIG_BYTES).and_then(|text| yaml::parse(&text));
        let sections = root.iter().flatten().flat_map(entries);
        let values = sections.flat_map(|(section, node)| {
            entries(node).map(move |(key, value)| (format!("{section}.{key}"), value.content.clone()))
        });
        Self(values.collect())
    }

    /// The keys that only one of the two has, or whose values differ.
    pub fn differences<'a>(&'a self, other: &'a Self) -> BTreeSet<&'a str> {
        let differs =
            |key: &&String| self.0.get(*key).zip(other.0.get(*key)).is_none_or(|(a, b)| !is_same(a, b));
        self.0.keys().chain(other.0.keys()).filter(differs).map(String::as_str).collect()
    }
}

fn entries(node: &Node) -> impl Iterator<Item = (&str, &Node)> {
    let pairs = if let Content::Map(pairs) = &*node.content { pairs.as_chunks().0 } else { &[] };
    pairs.iter().filter_map(|[key, value]| match &*key.content {
        Content::Text(key) => Some((key.as_str(), value)),
        _ => None,
    })
}

/// Whatever lines they are on.
fn is_same(a: &Content, b: &Content) -> bool {
    match (a, b) {
        (Content::Null, Content::Null) => true,
        (Content::Text(a), Content::Text(b)) => a == b,
        (Content::List(a), Content::List(b)) | (Content::Map(a), Content::Map(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(&a.content, &b.content))
        }
        _ => false,
    }
}
