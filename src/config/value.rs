//! Typed values out of the YAML tree, with errors that name the key, its line and the likely intent.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::error::{ConfigError, closest, fold, quoted};
use super::text::is_invisible;
use super::yaml::{Content, Node};

/// A value, or what is wrong with the file.
pub type Result<T> = std::result::Result<T, ConfigError>;

/// The keys of one top-level section, so that a key in the wrong place can be pointed to the right one.
#[derive(Clone, Copy, Debug)]
pub struct SectionKeys {
    /// The section's own key.
    pub name: &'static str,
    /// The keys directly under it.
    pub keys: &'static [&'static str],
    /// A key that holds a list of mappings, and the keys of those.
    pub list: Option<(&'static str, &'static [&'static str])>,
}

/// One node, under its dotted name.
#[derive(Clone)]
pub struct Value<'a> {
    name: String,
    line: usize,
    content: &'a Content,
    base_dir: &'a Path,
    sections: &'a [SectionKeys],
}

/// A mapping whose keys are all known and all different.
pub struct Section<'a> {
    whole: Value<'a>,
    entries: Vec<(&'a str, Value<'a>)>,
}

impl<'a> Value<'a> {
    /// The whole file. Relative paths in it start at `base_dir`.
    pub fn root(node: &'a Node, base_dir: &'a Path, sections: &'a [SectionKeys]) -> Self {
        Self { name: String::new(), line: node.line, content: &node.content, base_dir, sections }
    }

    /// "NAME PROBLEM", with the line.
    pub fn error(&self, problem: impl Display) -> ConfigError {
        let name = if self.name.is_empty() { "the file" } else { &self.name };
        ConfigError::at(self.line, format!("{name} {problem}"))
    }

    /// "NAME must be WANTED, not WHAT IT IS".
    pub fn must_be(&self, wanted: impl Display) -> ConfigError {
        self.must_be_with_hint(wanted, None::<&str>)
    }

    /// The same, with what was probably meant.
    pub fn must_be_with_hint(&self, wanted: impl Display, intent: Option<impl Display>) -> ConfigError {
        let found = match self.content {
            Content::Null => "empty".into(),
            Content::Text(text) => quoted(text),
            Content::List(_) => "a list".into(),
            Content::Map(_) => "`key: value` pairs".into(),
        };
        let hint = intent.map(|intent| format!("; did you mean {}?", quoted(&intent.to_string())));
        self.error(format_args!("must be {wanted}, not {found}{}", hint.unwrap_or_default()))
    }

    /// A mapping that has none but the `known` keys.
    pub fn section(self, known: &[&str]) -> Result<Section<'a>> {
        let pairs = match self.content {
            Content::Map(pairs) => pairs.as_slice(),
            Content::Null => &[],
            // Not quoted: this may be a key file given in place of the configuration.
            _ => return Err(self.error("must hold `key: value` pairs, with a space after each `:`")),
        };
        let mut entries: Vec<(&str, Value<'_>)> = Vec::new();
        for [key, node] in pairs.as_chunks().0 {
            let Content::Text(word) = &*key.content else {
                return Err(ConfigError::at(key.line, "a key must be a plain word"));
            };
            if !known.contains(&word.as_str()) {
                return Err(ConfigError::at(key.line, self.unknown_key(word, known)));
            }
            let name = if self.name.is_empty() { word.clone() } else { format!("{}.{word}", self.name) };
            let value = Value { name, line: key.line, content: &node.content, ..self };
            if let Some((_, first)) = entries.iter().find(|(seen, _)| seen == word) {
                return Err(value.error(format_args!("is already set on line {}; keep one", first.line)));
            }
            entries.push((word, value));
        }
        Ok(Section { whole: self, entries })
    }

    /// Reads between one and `max` items. A single item needs no brackets.
    pub fn list<T>(self, max: usize, mut read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let Content::List(items) = self.content else { return Ok(vec![read(self)?]) };
        if items.is_empty() {
            return Err(self.error("is empty; list at least one"));
        }
        if items.len() > max {
            return Err(self.error(format_args!("has {} entries; the limit is {max}", items.len())));
        }
        items
            .iter()
            .map(|item| read(Self { line: item.line, content: &item.content, ..self.clone() }))
            .collect()
    }

    /// As [`Value::list`], but `[]` is allowed.
    pub fn list_or_none<T>(self, max: usize, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        match self.content {
            Content::List(items) if items.is_empty() => Ok(Vec::new()),
            _ => self.list(max, read),
        }
    }

    /// The scalar as written, which may be blank.
    pub fn raw_text(&self) -> Result<&'a str> {
        match self.content {
            Content::Text(text) => Ok(text.trim()),
            _ => Err(self.must_be("a single value")),
        }
    }

    /// One line of visible text.
    pub fn text(&self) -> Result<&'a str> {
        let text = self.raw_text()?;
        if text.is_empty() || text.contains(char::is_control) {
            return Err(self.must_be("some text on one line"));
        }
        if text.contains(is_invisible) {
            return Err(self.must_be("text that can all be seen"));
        }
        if text.contains(['‘', '’', '“', '”']) {
            return Err(self.error("has curly quotes; use straight ones or none"));
        }
        Ok(text)
    }

    /// A whole number, which may have `_` between its digits.
    pub fn integer<T>(&self, range: RangeInclusive<T>) -> Result<T>
    where
        T: TryFrom<u64> + PartialOrd + Display,
    {
        let digits = self.text()?.replace('_', "");
        let number = digits.strip_suffix(".0").unwrap_or(&digits).parse::<u64>().ok();
        number.and_then(|number| T::try_from(number).ok()).filter(|number| range.contains(number)).ok_or_else(
            || self.must_be(format_args!("a whole number from {} to {}", range.start(), range.end())),
        )
    }

    /// `what` is "a number", with its unit if it has one.
    pub fn number(&self, what: &str, range: RangeInclusive<f64>) -> Result<f64> {
        let number = self.text()?.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.must_be(format_args!("{what} from {} to {}", range.start(), range.end())))
    }

    /// From a millisecond to a day.
    pub fn seconds(self) -> Result<Duration> {
        self.number("a number of seconds", 0.001..=86_400.0).map(Duration::from_secs_f64)
    }

    /// `true` or `false`, or their usual synonyms.
    pub fn boolean(self) -> Result<bool> {
        match self.text()?.to_ascii_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err(self.must_be("true or false")),
        }
    }

    /// One of `choices`, in any case.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let folded = fold(text);
        choices.iter().find(|(name, _)| fold(name) == folded).map(|(_, choice)| *choice).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            self.must_be_with_hint(format_args!("one of {}", names.join(", ")), closest(text, names.clone()))
        })
    }

    /// A path, from the home directory after `~/` and otherwise from the configuration file's folder.
    pub fn path(self) -> Result<PathBuf> {
        let text = self.text()?;
        let Some(below_home) = text.strip_prefix("~/") else { return Ok(self.base_dir.join(text)) };
        let home = std::env::home_dir().ok_or_else(|| self.error("starts with `~`, but HOME is not set"))?;
        Ok(home.join(below_home))
    }

    /// A [`path`](Self::path) that is short enough for a Unix socket.
    pub fn socket_path(self) -> Result<PathBuf> {
        const MAX_BYTES: usize = 107;

        let path = self.clone().path()?;
        match path.as_os_str().len() {
            ..=MAX_BYTES => Ok(path),
            bytes => Err(self.error(format_args!(
                "makes a path of {bytes} bytes, and a Unix socket's limit is {MAX_BYTES}; use a shorter one"
            ))),
        }
    }

    fn unknown_key(&self, word: &str, known: &[&str]) -> String {
        let place =
            if self.name.is_empty() { "at the top level".into() } else { format!("in {}", self.name) };
        let home = self.sections.iter().find(|section| section.keys.contains(&word));
        let home_list = self.sections.iter().find_map(|section| {
            section.list.filter(|(_, keys)| keys.contains(&word)).map(|(list, _)| (section.name, list))
        });
        let hint = if let Some(section) = home {
            format!("it belongs directly under `{}:`", section.name)
        } else if self.sections.iter().any(|section| section.name == word) {
            "it is a section of its own, so remove its indentation".into()
        } else if let Some((section, list)) = home_list {
            format!("it belongs in an entry of {section}.{list}")
        } else if word.contains([':', '=']) {
            "write `key: value`, with a space after the `:`".into()
        } else if let Some(intent) = closest(word, known.iter().copied()) {
            format!("did you mean `{intent}`?")
        } else {
            format!("the keys here are {}", known.join(", "))
        };
        format!("unknown key {} {place}; {hint}", quoted(word))
    }
}

impl<'a> Section<'a> {
    /// The key's value, even if nothing follows the colon.
    pub fn present(&self, key: &str) -> Option<Value<'a>> {
        self.entries.iter().find(|(name, _)| *name == key).map(|(_, value)| value.clone())
    }

    /// Reads a key. One with nothing after the colon counts as absent.
    pub fn optional<T>(&self, key: &str, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<Option<T>> {
        self.present(key).filter(|value| !matches!(value.content, Content::Null)).map(read).transpose()
    }

    /// Reads a key that must be there. The error shows `example` as its value.
    pub fn required<T>(
        &self,
        key: &str,
        example: &str,
        read: impl FnOnce(Value<'a>) -> Result<T>,
    ) -> Result<T> {
        self.optional(key, read)?
            .ok_or_else(|| self.whole.error(format_args!("needs `{key}`, for example `{key}: {example}`")))
    }

    /// An error about a key that conflicts with another.
    pub fn error(&self, key: &str, problem: impl Display) -> ConfigError {
        self.present(key).as_ref().unwrap_or(&self.whole).error(problem)
    }
}
