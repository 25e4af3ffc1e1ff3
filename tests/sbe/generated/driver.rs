//! Writes the code that calls every accessor and encoder of one schema's codec, which it knows as `c`.

use spinfeed::internals::sbe::{
    Block, BlockNames, Field, Kind, Names, Primitive, Schema, Type, choices, members, variants,
};

pub fn source(schema: &Schema) -> String {
    if schema.messages.is_empty() {
        return "pub fn drive(_: &[u8]) { _ = c::SCHEMA_ID; }\n".to_owned();
    }
    let names = Names::new(schema);
    let mut code: String =
        names.types.iter().map(|declared| show_type(declared, names.of(declared))).collect();
    let mut arms = String::new();
    for (message, names) in schema.messages.iter().zip(&names.messages) {
        code += &show_block(&message.block, names);
        let (name, write) = (&message.block.about.name, write_block(names, "v.to_fields().encode(buffer)"));
        arms += &format!("c::Message::{}(v) => report({name:?}, &v, &|buffer| {write}),\n", names.view);
    }
    format!(
        "use crate::show::*;\n{code}
        pub fn drive(bytes: &[u8]) {{
            let message = c::Message::decode(bytes).unwrap();
            assert!((0..message.encoded_len()).all(|cut| c::Message::decode(&bytes[..cut]).is_err()));
            match message {{ {arms} }}
        }}\n"
    )
}

fn show_type(declared: &Type, name: &str) -> String {
    let body = match &declared.kind {
        Kind::Enum(own) => {
            let arms = variants(own).into_iter().zip(&own.values);
            let arms: String = arms
                .map(|(variant, value)| format!("Self::{variant} => name({:?}),", value.about.name))
                .collect();
            format!(
                "match self {{ _ if self.raw() == Self::NULL => null(), {arms} Self::Unlisted(raw) => raw.show() }}"
            )
        }
        Kind::Set(own) => {
            let bits = own.choices.iter().zip(choices(own));
            let bits: String =
                bits.map(|(choice, method)| format!("({:?}, self.{method}()),", choice.about.name)).collect();
            format!("set(&[{bits}])")
        }
        _ => object(declared.members().iter().zip(members(declared)).map(|(member, rust)| {
            entry(
                member,
                &if member.is_constant() { format!("Self::{rust}") } else { format!("self.{rust}") },
            )
        })),
    };
    format!("impl Show for c::{name} {{ fn show(&self) -> String {{ {body} }} }}\n")
}

fn show_block(block: &Block, names: &BlockNames) -> String {
    let fields = block
        .fields
        .iter()
        .zip(&names.fields)
        .map(|(field, method)| entry(field, &format!("self.{method}()")));
    let groups = block.groups.iter().map(|group| (&group.entry.about.name, "show"));
    let tail = groups.chain(block.data.iter().map(|data| (&data.about.name, "data"))).zip(&names.tail);
    let tail = tail
        .map(|((name, how), tail)| format!("member(&mut json, {name:?}, self.{}().{how}());", tail.method));
    let entries: String = block
        .groups
        .iter()
        .zip(&names.entries)
        .map(|(group, names)| show_block(&group.entry, names))
        .collect();
    format!(
        "{entries}impl Show for c::{}<'_> {{ fn show(&self) -> String {{ {} }} }}\n",
        names.view,
        object(fields.chain(tail))
    )
}

/// An expression that takes `first` on through the groups and data of the view `v`.
fn write_block(names: &BlockNames, first: &str) -> String {
    names.tail.iter().enumerate().fold(first.to_owned(), |chain, (index, tail)| {
        let method = &tail.method;
        let arguments = match names.entries.get(index) {
            None => format!("v.{method}()"),
            Some(entry) if entry.tail.is_empty() => format!("v.{method}().iter().map(|v| v.to_fields())"),
            Some(entry) => {
                format!("v.{method}(), |v, start| {}", write_block(entry, "start.fields(v.to_fields())"))
            }
        };
        format!("{chain}?.{method}({arguments})")
    })
}

fn entry(field: &Field, value: &str) -> String {
    let is_text = matches!(&field.encoding.kind, Kind::Simple(simple) if simple.primitive == Primitive::Char);
    format!("member(&mut json, {:?}, {value}.{}());", field.about.name, if is_text { "text" } else { "show" })
}

fn object(entries: impl Iterator<Item = String>) -> String {
    format!("let mut json = String::new(); {} close(&mut json)", entries.collect::<String>())
}
