//! What is wrong with a configuration, and where. No error carries the API key.

use std::fmt;
use std::path::Path;

/// A refusal that names the file, the line, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    file: Option<String>,
    line: Option<usize>,
    message: String,
}

impl ConfigError {
    /// An error that belongs to no line.
    pub fn new(message: impl Into<String>) -> Self {
        Self { file: None, line: None, message: message.into() }
    }

    pub(super) fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::new(message) }
    }

    /// Adds what may be the real cause.
    pub fn with_note(self, note: Option<String>) -> Self {
        let Some(note) = note else { return self };
        Self { message: format!("{} ({note})", self.message), ..self }
    }

    /// Adds the file's name.
    pub fn in_file(self, path: &Path) -> Self {
        Self { file: Some(hide_keys(&path.to_string_lossy())), ..self }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{file}, line {line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, Some(line)) => write!(f, "line {line}: ")?,
            (None, None) => {}
        }
        f.write_str(&self.message)
    }
}

/// Quotes text from the file for a message: short, safe for a terminal, and without the API key,
/// which a lost space or a paste on the wrong line can put anywhere.
pub(super) fn quoted(text: &str) -> String {
    const MAX_CHARS: usize = 60;

    let text = hide_keys(text);
    let end_of_key_name = text.to_ascii_lowercase().find("key").map_or(text.len(), |start| {
        let is_in_name = |c: char| c.is_ascii_alphabetic() || "_-".contains(c);
        text[start..].find(|c| !is_in_name(c)).map_or(text.len(), |length| start + length)
    });
    let mut shown = String::from("`");
    for c in text[..end_of_key_name].chars().take(MAX_CHARS) {
        match c {
            '\'' | '"' | '\\' => shown.push(c),
            _ => shown.extend(c.escape_debug()),
        }
    }
    if end_of_key_name < text.len() || text.chars().count() > MAX_CHARS {
        shown.push_str("...");
    }
    shown + "`"
}

/// The candidate that `word` is most likely a slip for.
pub(super) fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = fold(word).chars().take(64).collect::<String>();
    candidates
        .into_iter()
        .map(|candidate| {
            let folded = fold(candidate);
            let is_part = word.len() >= 3 && (folded.contains(&word) || word.starts_with(&folded));
            let likeness = strsim::normalized_damerau_levenshtein(&word, &folded);
            (if is_part { likeness.max(0.6 + likeness / 10.0) } else { likeness }, candidate)
        })
        .filter(|(likeness, _)| *likeness >= 0.6)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// A word without its case and separators, so that `in_place`, `In-Place` and `inplace` are one.
pub(super) fn fold(word: &str) -> String {
    word.chars().filter(|c| !matches!(c, '_' | '-')).map(|c| c.to_ascii_lowercase()).collect()
}

/// Replaces every run of letters and digits that is long enough to be (most of) an API key.
fn hide_keys(text: &str) -> String {
    const MIN_KEY_CHARS: usize = 32;

    let is_separator = |c: char| !c.is_ascii_alphanumeric();
    let mut shown = String::new();
    for piece in text.split_inclusive(is_separator) {
        let run = piece.trim_end_matches(is_separator);
        shown.push_str(if run.len() >= MIN_KEY_CHARS { "<hidden>" } else { run });
        shown.push_str(&piece[run.len()..]);
    }
    shown
}
