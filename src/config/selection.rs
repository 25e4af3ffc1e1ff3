//! Which of a venue's symbols are wanted: the one part of a section that can change while the engine runs.

use std::collections::HashSet;

use wildmatch::WildMatch;

use super::value::{Result, Section, Value};

/// The most entries in `symbols`.
pub const MAX_SYMBOLS: usize = 8192;
const MAX_SYMBOL_BYTES: usize = 128;

/// The keys `symbols` and `unknown_symbols`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    /// Names, and patterns with `*` or `?`: in the file's order, without repeats, ASCII letters in upper case.
    pub symbols: Vec<String>,
    /// Whether to carry on without those that the venue does not list, and take them up if they appear.
    pub waits_for_unknown: bool,
}

impl Selection {
    /// Its keys.
    pub const KEYS: [&str; 2] = ["symbols", "unknown_symbols"];

    /// Reads them from a venue's section. An error shows `example` as a value of `symbols`.
    pub fn read(section: &Section<'_>, example: &str) -> Result<Self> {
        let mut symbols = section.required("symbols", example, |v| v.list(MAX_SYMBOLS, read_symbol))?;
        let mut seen = HashSet::new();
        symbols.retain(|symbol| seen.insert(symbol.clone()));
        let waits =
            section.optional("unknown_symbols", |v| v.choice(&[("refuse", false), ("wait", true)]))?;
        Ok(Self { symbols, waits_for_unknown: waits.unwrap_or(false) })
    }

    /// The entries that are not patterns.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.symbols.iter().map(String::as_str).filter(|entry| !is_pattern(entry))
    }

    /// Whether any entry is a pattern.
    pub fn has_patterns(&self) -> bool {
        self.symbols.iter().any(|entry| is_pattern(entry))
    }

    /// A test of whether a symbol is wanted.
    pub fn matcher(&self) -> impl Fn(&str) -> bool {
        let names: HashSet<_> = self.names().collect();
        let patterns =
            Vec::from_iter(self.symbols.iter().filter(|it| is_pattern(it)).map(|it| WildMatch::new(it)));
        move |symbol| names.contains(symbol) || patterns.iter().any(|pattern| pattern.matches(symbol))
    }

    /// The wanted ones of `listed`, each once: entry by entry, and a pattern's by name. Also the entries that match
    /// nothing.
    pub fn choose<'a, T>(&self, listed: &'a [T], name: impl Fn(&T) -> &str) -> (Vec<&'a T>, Vec<&str>) {
        let mut sorted = Vec::from_iter(listed);
        sorted.sort_by_key(|item| name(item));
        let (mut chosen, mut unknown, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        for entry in &self.symbols {
            let matches = if is_pattern(entry) {
                let pattern = WildMatch::new(entry);
                Vec::from_iter(sorted.iter().copied().filter(|item| pattern.matches(name(item))))
            } else {
                Vec::from_iter(
                    sorted.binary_search_by_key(&entry.as_str(), |item| name(item)).map(|at| sorted[at]),
                )
            };
            unknown.extend(matches.is_empty().then_some(entry.as_str()));
            chosen.extend(matches.into_iter().filter(|item| seen.insert(name(item))));
        }
        (chosen, unknown)
    }
}

fn is_pattern(entry: &str) -> bool {
    entry.contains(['*', '?'])
}

fn read_symbol(value: Value<'_>) -> Result<String> {
    let text = value.text()?;
    let is_separator = |c: char| c.is_whitespace() || ",;，".contains(c);
    let intent = if text.contains(is_separator) {
        let words = text.split(is_separator).map(|word| word.trim_start_matches('-'));
        format!("[{}]", words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(", "))
    } else {
        text.split('@').next().unwrap_or_default().replace('/', "")
    };
    if intent != text {
        return Err(value.must_be_with_hint("a list of bare symbols", Some(intent)));
    }
    if text.len() > MAX_SYMBOL_BYTES {
        return Err(value.must_be(format_args!("names of at most {MAX_SYMBOL_BYTES} bytes")));
    }
    Ok(text.to_ascii_uppercase())
}
