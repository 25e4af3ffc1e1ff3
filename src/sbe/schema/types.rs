//! Resolves `<type>`, `<enum>`, `<set>` and `<composite>`, in whatever order they refer to each other.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::attributes::{Declared, Node, closest};
use super::{CommonAttributes, Constant, Field, Kind, Presence, Primitive, Simple, Type, values};

pub const TYPE_TAGS: [&str; 4] = ["type", "enum", "set", "composite"];
const MAX_DEPTH: usize = 32;
/// References multiply: thirty composites, each using the last twice, would have a billion members.
const MAX_MEMBERS: usize = 4096;

/// The schema's named types, each built when it is first needed.
pub struct Types<'x> {
    definitions: BTreeMap<&'x str, Node<'x>>,
    in_file_order: Vec<Node<'x>>,
    /// `None` for a type whose error has been reported.
    built: HashMap<&'x str, Option<Arc<Type>>>,
    being_built: Vec<&'x str>,
}

impl<'x> Types<'x> {
    pub fn new(nodes: Vec<Node<'x>>) -> Self {
        let mut definitions = BTreeMap::<&str, Node>::new();
        let mut in_file_order = Vec::new();
        for node in nodes {
            let Some(name) = node.required("name") else { continue };
            match definitions.get(name) {
                Some(first) if first.element.same_as(node.element) => {
                    node.warn(format!("is a duplicate of {}", first.element.location), "remove one of them");
                }
                Some(first) => {
                    let problem =
                        format!("is a duplicate name, defined otherwise at {}", first.element.location);
                    node.error::<()>(problem, "rename one of them");
                }
                None => {
                    definitions.insert(name, node);
                    in_file_order.push(node);
                }
            }
        }
        Self { definitions, in_file_order, built: HashMap::new(), being_built: Vec::new() }
    }

    /// Builds every type, used or not.
    pub fn all(&mut self) -> Vec<Arc<Type>> {
        self.in_file_order.clone().into_iter().filter_map(|node| self.named(node, node.name())).collect()
    }

    pub fn is_defined(&self, name: &str) -> bool {
        self.definitions.contains_key(name)
    }

    /// The type that `user` refers to as `name`.
    pub fn named(&mut self, user: Node<'x>, name: &'x str) -> Option<Arc<Type>> {
        if let Some(built) = self.built.get(name) {
            return built.clone();
        }
        if self.being_built.contains(&name) {
            return user.error(format!("makes `{name}` contain itself"), "break the cycle of references");
        }
        let built = match (self.definitions.get(name).copied(), Primitive::named(name)) {
            (Some(definition), _) => self.build(definition, name),
            (None, Some(primitive)) => Some(bare(primitive)),
            (None, None) => return self.undefined(user, name),
        };
        self.built.insert(name, built.clone());
        built
    }

    /// A `<field>` or a `<ref>` that starts no earlier than `next`.
    pub fn field(&mut self, node: Node<'x>, next: usize) -> Option<Field> {
        let mut about = node.about();
        let encoding = self.named(node, node.required("type")?)?;
        match (&about.semantic_type, &encoding.about.semantic_type) {
            (Some(own), Some(inherited)) if !own.eq_ignore_ascii_case(inherited) => {
                let problem = format!("has semanticType {own}, but its type has {inherited}");
                node.error::<()>(problem, "make them agree, or remove one");
            }
            (None, inherited) => about.semantic_type.clone_from(inherited),
            _ => {}
        }
        about.time_unit = about.time_unit.or_else(|| encoding.about.time_unit.clone());
        about.exponent = about.exponent.or_else(|| encoding.about.exponent.clone());
        for attribute in ["nullValue", "minValue", "maxValue", "length"] {
            if node.get(attribute).is_some() {
                node.warn(format!("has `{attribute}`, which is ignored there"), "move it to a <type>");
            }
        }
        let presence = self.field_presence(node, &encoding)?;
        place(node, about, presence, encoding, next)
    }

    fn build(&mut self, node: Node<'x>, name: &'x str) -> Option<Arc<Type>> {
        if self.being_built.len() >= MAX_DEPTH {
            return too_deep(node);
        }
        self.being_built.push(name);
        let about = node.about();
        let built = match node.tag() {
            "type" => self.simple(node, about),
            "composite" => self.composite(node, about),
            _ => self.enum_or_set(node, about),
        };
        self.being_built.pop();
        built.map(Arc::new)
    }

    fn simple(&mut self, node: Node<'x>, about: CommonAttributes) -> Option<Type> {
        let name = node.required("primitiveType")?;
        let Some(primitive) = Primitive::named(name) else {
            let remedy = format!("use one of {}", Primitive::ALL.map(|(name, _)| name).join(", "));
            return node.error(format!("has the unknown primitiveType `{name}`"), remedy);
        };
        if node.get("nullValue").is_some() && node.presence() != Some(Declared::Optional) {
            node.warn(
                "has a nullValue but is not optional",
                "add presence=\"optional\", or remove nullValue",
            );
        }
        let length = node.size("length").unwrap_or(1);
        let (min, max) = values::bounds(node, primitive);
        let null = values::null(node, primitive, primitive.default_null());
        let character_encoding = node.get("characterEncoding").map(str::to_owned);
        let kind = Kind::Simple(Simple { primitive, length, null, min, max, character_encoding });
        let presence = self.presence(node, &kind)?.unwrap_or(Presence::Required);
        Some(Type { about, size: node.bounded(length * primitive.size())?, presence, kind })
    }

    fn enum_or_set(&mut self, node: Node<'x>, about: CommonAttributes) -> Option<Type> {
        let encoding = self.named(node, node.required("encodingType")?)?;
        let simple = match &encoding.kind {
            Kind::Simple(simple) if simple.length == 1 && !simple.primitive.is_float() => simple,
            _ => {
                let problem = format!("has encodingType `{}`", encoding.about.name);
                return node.error(problem, "use a single char or integer");
            }
        };
        let kind = match node.tag() {
            "enum" => Kind::Enum(values::enumeration(node, simple)?),
            _ => Kind::Set(values::set(node, simple.primitive)),
        };
        let is_optional =
            encoding.presence == Presence::Optional || node.presence() == Some(Declared::Optional);
        let presence = if is_optional { Presence::Optional } else { Presence::Required };
        Some(Type { about, size: encoding.size, presence, kind })
    }

    fn composite(&mut self, node: Node<'x>, about: CommonAttributes) -> Option<Type> {
        let children = node.children(&["type", "enum", "set", "composite", "ref"]);
        let mut names = HashSet::new();
        let mut members: Vec<Field> = Vec::new();
        let mut size = 0;
        for &child in &children {
            if !names.insert(child.name()) {
                child.error::<()>(format!("occurs twice in `{}`", node.name()), "rename one of them");
            }
            let member = match child.tag() {
                "ref" => self.field(child, size),
                // An inline type has no global name, so it cannot be part of a cycle.
                _ => self
                    .build(child, "")
                    .and_then(|own| place(child, own.about.clone(), own.presence.clone(), own, size)),
            };
            size = member.as_ref().map_or(size, Field::end);
            members.extend(member);
        }
        if members.len() < children.len() {
            return None;
        }
        let composite = Type { about, size, presence: Presence::Required, kind: Kind::Composite(members) };
        match extent(&composite, &mut { MAX_MEMBERS }) {
            None => {
                node.error(format!("expands to more than {MAX_MEMBERS} members"), "use an array or a group")
            }
            Some(depth) if depth > MAX_DEPTH => too_deep(node),
            Some(_) => Some(composite),
        }
    }

    /// A field's presence together with its type's. Where they differ, a null must not pass for a value.
    fn field_presence(&mut self, node: Node<'x>, encoding: &Type) -> Option<Presence> {
        let declared_on_type =
            self.definitions.get(encoding.about.name.as_str()).and_then(|node| node.presence());
        if let (Some(own), Some(inherited)) = (node.presence(), declared_on_type)
            && own != inherited
        {
            let problem =
                format!("has a presence that differs from that of its type, `{}`", encoding.about.name);
            node.warn(problem, "make them agree, or remove one");
        }
        let has_own_value = node.get("valueRef").is_some() || !node.content().is_empty();
        let is_all_constant = encoding.size == 0 && !encoding.members().is_empty();
        if !has_own_value && (is_all_constant || matches!(encoding.presence, Presence::Constant(_))) {
            return Some(encoding.presence.clone());
        }
        Some(match self.presence(node, &encoding.kind)? {
            None | Some(Presence::Required) => encoding.presence.clone(),
            Some(own) => own,
        })
    }

    /// The element's own presence, if it states one. The outer `None` is an error.
    fn presence(&mut self, node: Node<'x>, kind: &Kind) -> Option<Option<Presence>> {
        if node.get("valueRef").is_some() && node.presence() != Some(Declared::Constant) {
            return node.error(
                "has a valueRef but is not constant",
                "add presence=\"constant\", or remove valueRef",
            );
        }
        Some(match node.presence() {
            None => None,
            Some(Declared::Required) => Some(Presence::Required),
            Some(Declared::Optional) => Some(Presence::Optional),
            Some(Declared::Constant) => Some(Presence::Constant(self.constant(node, kind)?)),
        })
    }

    fn constant(&mut self, node: Node<'x>, kind: &Kind) -> Option<Constant> {
        let Some(reference) = node.get("valueRef") else { return values::literal(node, kind) };
        let unknown = || {
            node.error(
                format!("has valueRef `{reference}`, which is no enum's value"),
                "write EnumName.ValueName",
            )
        };
        let Some((enum_name, value_name)) = reference.split_once('.') else { return unknown() };
        let source = self.named(node, enum_name)?;
        let Kind::Enum(source) = &source.kind else { return unknown() };
        match source.values.iter().find(|value| value.about.name == value_name) {
            Some(value) => values::referenced(node, kind, value),
            None => unknown(),
        }
    }

    fn undefined<T>(&self, user: Node, name: &str) -> Option<T> {
        let known = Primitive::ALL.iter().map(|(name, _)| *name).chain(self.definitions.keys().copied());
        let remedy = match closest(name, known) {
            Some(meant) => format!("define it in <types>, or write `{meant}`"),
            None => "define it in <types>".to_owned(),
        };
        user.error(format!("uses the undefined type `{name}`"), remedy)
    }
}

fn place(
    node: Node,
    about: CommonAttributes,
    presence: Presence,
    encoding: Arc<Type>,
    next: usize,
) -> Option<Field> {
    // A constant occupies nothing, so its offset means nothing.
    let offset = if matches!(presence, Presence::Constant(_)) { next } else { node.offset(next) };
    let field = Field { about, id: 0, offset, presence, encoding };
    node.bounded(field.end()).map(|_| field)
}

fn bare(primitive: Primitive) -> Arc<Type> {
    let null = primitive.default_null();
    Arc::new(Type {
        about: CommonAttributes { name: primitive.name().to_owned(), ..CommonAttributes::default() },
        size: primitive.size(),
        presence: Presence::Required,
        kind: Kind::Simple(Simple {
            primitive,
            length: 1,
            null,
            min: None,
            max: None,
            character_encoding: None,
        }),
    })
}

/// How deep the type nests, or `None` if it has more members than the budget.
fn extent(encoding: &Type, budget: &mut usize) -> Option<usize> {
    encoding.members().iter().try_fold(0, |depth, member| {
        *budget = budget.checked_sub(1)?;
        Some(depth.max(1 + extent(&member.encoding, budget)?))
    })
}

fn too_deep<T>(node: Node) -> Option<T> {
    node.error(format!("nests types more than {MAX_DEPTH} deep"), "flatten the composites")
}
