//! Rust identifiers for a schema's names. Any name gives a valid one, and no two in a scope are the same.

#![allow(missing_docs, reason = "public only to this repository's tests")]

use std::collections::{HashMap, HashSet};

use heck::{ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};

use crate::sbe::schema::{Block, Enum, Kind, Schema, Set, Type};

/// What generated code itself declares or uses unqualified.
const RESERVED_TYPES: &str = "Absent Be Constant Le Clone Copy Debug DecodeError Default EncodeError EntryEnd Eq Err FnMut Group Hash \
    IntoIterator Item Message None Ok Option PartialEq Result Self Some";
const RESERVED_METHODS: &str = "block_length decode decode_body decode_sized encoded_len to_fields";
const KEYWORDS: &str = "abstract as async await become box break const continue do dyn else enum extern false final \
    fn for gen if impl in let loop macro match mod move mut override priv pub ref return static struct trait true \
    try type typeof unsafe unsized use virtual where while yield";

/// A set of identifiers that must differ.
pub struct Scope {
    taken: HashSet<String>,
    /// The last number given to each contested name.
    repeats: HashMap<String, usize>,
}

impl Scope {
    /// `reserved` lists names that are taken, with spaces between.
    pub fn new(reserved: &str) -> Self {
        // These keywords have no raw form.
        let taken = reserved.split_whitespace().chain(["crate", "self", "super", "Self"]);
        Self { taken: taken.map(str::to_owned).collect(), repeats: HashMap::new() }
    }

    pub fn camel(&mut self, name: &str) -> String {
        self.claim(ascii(name).to_upper_camel_case(), "N")
    }

    pub fn snake(&mut self, name: &str) -> String {
        let name = self.claim(ascii(name).to_snake_case(), "n");
        if KEYWORDS.split_whitespace().any(|keyword| keyword == name) { format!("r#{name}") } else { name }
    }

    pub fn shouty(&mut self, name: &str) -> String {
        self.claim(ascii(name).to_shouty_snake_case(), "N")
    }

    /// A type named after `parent`, which is already an identifier.
    pub fn child(&mut self, parent: &str, name: &str) -> String {
        self.claim(format!("{}{}", parent.trim_end_matches('_'), ascii(name).to_upper_camel_case()), "N")
    }

    /// A name that is taken gets an underscore, then a number.
    fn claim(&mut self, mut wanted: String, first_letter: &str) -> String {
        if !wanted.starts_with(|letter: char| letter.is_ascii_alphabetic()) {
            wanted.insert_str(0, first_letter);
        }
        let mut name = wanted.clone();
        while !self.taken.insert(name.clone()) {
            let repeats = self.repeats.entry(wanted.clone()).or_default();
            *repeats += 1;
            name = if *repeats == 1 { format!("{wanted}_") } else { format!("{wanted}{repeats}") };
        }
        name
    }
}

/// The names of everything generated for a schema.
pub struct Names<'s> {
    /// Enums, sets and composites, named or inline, in the order to declare them.
    pub types: Vec<&'s Type>,
    /// In the order of the schema's messages.
    pub messages: Vec<BlockNames>,
    by_type: HashMap<*const Type, String>,
}

/// The names generated for a message or a group.
pub struct BlockNames {
    pub view: String,
    /// The struct of values to encode.
    pub values: String,
    /// The encoder's first step, for an entry with groups or data.
    pub start: String,
    /// One for each field.
    pub fields: Vec<String>,
    /// One for each group, then one for each data field.
    pub tail: Vec<TailNames>,
    /// One for each group.
    pub entries: Vec<BlockNames>,
}

/// The names generated for a group or a data field.
pub struct TailNames {
    pub method: String,
    /// Where the view keeps it.
    pub member: String,
    /// The encoder's step that writes it.
    pub step: String,
}

impl<'s> Names<'s> {
    /// The schema's own names are served first, so that a derived name never displaces one.
    pub fn new(schema: &'s Schema) -> Self {
        let mut scope = Scope::new(RESERVED_TYPES);
        let views: Vec<_> =
            schema.messages.iter().map(|message| scope.camel(&message.block.about.name)).collect();
        let mut names = Self { types: Vec::new(), messages: Vec::new(), by_type: HashMap::new() };
        for named in schema.types.iter().filter(|named| is_declared(named)) {
            names.add(named, scope.camel(&named.about.name));
        }
        let mut next = 0;
        while let Some(&parent) = names.types.get(next) {
            for member in parent.members().iter().filter(|member| is_declared(&member.encoding)) {
                if !names.by_type.contains_key(&std::ptr::from_ref(&*member.encoding)) {
                    names.add(&member.encoding, scope.child(names.of(parent), &member.about.name));
                }
            }
            next += 1;
        }
        let messages = schema.messages.iter().zip(views);
        names.messages =
            messages.map(|(message, view)| BlockNames::new(&message.block, view, &mut scope)).collect();
        names
    }

    /// The name of an enum, a set or a composite.
    pub fn of(&self, declared: &Type) -> &str {
        &self.by_type[&std::ptr::from_ref(declared)]
    }

    fn add(&mut self, declared: &'s Type, name: String) {
        self.types.push(declared);
        self.by_type.insert(declared, name);
    }
}

impl BlockNames {
    fn new(block: &Block, view: String, types: &mut Scope) -> Self {
        let mut methods = Scope::new(RESERVED_METHODS);
        let mut members = Scope::new("block cursor later length required shape");
        let fields = block.fields.iter().map(|field| methods.snake(&field.about.name)).collect();
        let entries = block.groups.iter().map(|group| {
            let entry_view = types.child(&view, &group.entry.about.name);
            Self::new(&group.entry, entry_view, types)
        });
        let entries = entries.collect();
        let tail = block
            .groups
            .iter()
            .map(|group| &group.entry.about)
            .chain(block.data.iter().map(|data| &data.about));
        let tail = tail.map(|about| TailNames {
            method: methods.snake(&about.name),
            member: members.snake(&about.name),
            step: types.child(&view, &format!("{} step", about.name)),
        });
        let tail = tail.collect();
        Self {
            values: types.child(&view, "fields"),
            start: types.child(&view, "encoder"),
            view,
            fields,
            tail,
            entries,
        }
    }
}

/// One for each of the enum's values.
pub fn variants(declared: &Enum) -> Vec<String> {
    let mut scope = Scope::new("Unlisted");
    declared.values.iter().map(|value| scope.camel(&value.about.name)).collect()
}

/// One for each of the set's choices: the method that tests it.
pub fn choices(declared: &Set) -> Vec<String> {
    let mut scope = Scope::new("");
    declared.choices.iter().map(|choice| scope.snake(&choice.about.name)).collect()
}

/// One for each of the composite's members: a struct field, or an associated constant.
pub fn members(composite: &Type) -> Vec<String> {
    let mut scope = Scope::new("NULL SIZE");
    let names = composite.members().iter().map(|member| match member.is_constant() {
        true => scope.shouty(&member.about.name),
        false => scope.snake(&member.about.name),
    });
    names.collect()
}

/// A simple type is a Rust primitive, and a length prefix is never a value.
fn is_declared(encoding: &Type) -> bool {
    !matches!(encoding.kind, Kind::Simple(_)) && !encoding.is_variable()
}

fn ascii(name: &str) -> String {
    name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_")
}
