//! YAML as a tree that remembers its lines.
//!
//! Scalars stay text until a key gives them a type, so `0660` can be octal and `NO` a symbol.
//! An alias shares its anchor's node, so no file can expand into a large tree.

use std::collections::HashMap;
use std::rc::Rc;

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle, ScanError};

use super::error::ConfigError;
use super::text::{MAX_CONFIG_BYTES, not_text, too_large};

const MAX_DEPTH: usize = 16;
const MAX_ALIASES: usize = 256;

#[derive(Clone)]
pub struct Node {
    pub line: usize,
    pub content: Rc<Content>,
}

pub enum Content {
    Null,
    Text(String),
    List(Vec<Node>),
    /// Keys and values, alternating.
    Map(Vec<Node>),
}

/// Parses the one document in `text`; a file of nothing but comments has none.
pub fn parse(text: &str) -> Result<Option<Node>, ConfigError> {
    if text.len() > MAX_CONFIG_BYTES {
        return Err(too_large(MAX_CONFIG_BYTES));
    }
    let mut tree = Tree::default();
    for step in Parser::new_from_str(text.trim_start_matches('\u{feff}')) {
        let (event, span) = step.map_err(|cause| syntax_error(&cause, text))?;
        tree.take(event, span.start.line())?;
    }
    Ok(tree.root)
}

#[derive(Default)]
struct Tree {
    root: Option<Node>,
    open: Vec<OpenCollection>,
    anchors: HashMap<usize, Rc<Content>>,
    aliases: usize,
}

struct OpenCollection {
    line: usize,
    anchor_id: usize,
    children: Vec<Node>,
}

impl Tree {
    fn take(&mut self, event: Event<'_>, line: usize) -> Result<(), ConfigError> {
        match event {
            Event::Scalar { tag: Some(_), .. } => {
                Err(ConfigError::at(line, "YAML tags are not supported; quote a value that starts with `!`"))
            }
            Event::Scalar { value, .. } if value.contains(char::REPLACEMENT_CHARACTER) => Err(not_text(line)),
            Event::Scalar { value, style, anchor_id, .. } => {
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                let content = if is_null { Content::Null } else { Content::Text(value.into_owned()) };
                self.add(line, anchor_id, Rc::new(content))
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                if self.open.len() == MAX_DEPTH {
                    return Err(ConfigError::at(
                        line,
                        format!("nested deeper than the limit of {MAX_DEPTH}"),
                    ));
                }
                self.open.push(OpenCollection { line, anchor_id, children: Vec::new() });
                Ok(())
            }
            Event::SequenceEnd { .. } => self.close(Content::List),
            Event::MappingEnd { .. } => self.close(Content::Map),
            Event::Alias { anchor_id, .. } => {
                self.aliases += 1;
                if self.aliases > MAX_ALIASES {
                    return Err(ConfigError::at(
                        line,
                        format!("more aliases than the limit of {MAX_ALIASES}"),
                    ));
                }
                let content = self.anchors.get(&anchor_id).cloned();
                self.add(line, 0, content.ok_or_else(|| ConfigError::at(line, "an alias contains itself"))?)
            }
            _ => Ok(()),
        }
    }

    fn close(&mut self, wrap: fn(Vec<Node>) -> Content) -> Result<(), ConfigError> {
        let Some(done) = self.open.pop() else { return Ok(()) };
        self.add(done.line, done.anchor_id, Rc::new(wrap(done.children)))
    }

    fn add(&mut self, line: usize, anchor_id: usize, content: Rc<Content>) -> Result<(), ConfigError> {
        if anchor_id != 0 {
            self.anchors.insert(anchor_id, Rc::clone(&content));
        }
        match self.open.last_mut() {
            Some(parent) => parent.children.push(Node { line, content }),
            None if matches!(*content, Content::Null) => {}
            None if self.root.is_none() => self.root = Some(Node { line, content }),
            None => {
                return Err(ConfigError::at(line, "a second YAML document starts here; remove the `---`"));
            }
        }
        Ok(())
    }
}

/// Names the place and the usual cause, and never quotes the line: it may hold the API key.
fn syntax_error(cause: &ScanError, text: &str) -> ConfigError {
    let line = cause.marker().line();
    let source = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
    let indentation = &source[..source.len() - source.trim_start().len()];
    let hint = if indentation.contains(|c| c != ' ') {
        "indent with plain spaces, not tabs"
    } else if source.contains('*') {
        "put quotes around a value that starts with `*`"
    } else {
        "check the indentation, the quotes and the space after each `:`, here and on the line before"
    };
    let column = cause.marker().col() + 1;
    ConfigError::at(line, format!("invalid YAML at column {column}: {}; {hint}", cause.info()))
}
