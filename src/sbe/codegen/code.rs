//! A buffer of Rust source that indents itself.

use crate::sbe::schema::CommonAttributes;

const DOC_WIDTH: usize = 96;

/// Appends formatted lines to a [`Code`].
macro_rules! emit {
    ($code:expr, $($format:tt)*) => { $code.lines(&format!($($format)*)) };
}
pub(super) use emit;

#[derive(Default)]
pub struct Code {
    text: String,
    depth: usize,
}

impl Code {
    /// Appends lines. One that ends with an opening bracket indents those up to the closing one.
    pub fn lines(&mut self, lines: &str) {
        for line in lines.split('\n').map(str::trim) {
            if line.starts_with(['}', ')']) {
                self.depth -= 1;
                self.text.truncate(self.text.trim_end().len() + 1);
            }
            if line.is_empty() && (self.text.ends_with("\n\n") || self.text.ends_with("{\n")) {
                continue;
            }
            if !line.is_empty() {
                let continuation = usize::from(line.starts_with('.'));
                self.text.extend(std::iter::repeat_n("    ", self.depth + continuation));
            }
            self.text.push_str(line);
            self.text.push('\n');
            if line.ends_with(['{', '(']) && !line.starts_with("//") {
                self.depth += 1;
            }
        }
    }

    /// Documents an item with the schema's description, then `facts`, then its history.
    pub fn doc(&mut self, about: &CommonAttributes, facts: &str) {
        let mut text = plain_text(&about.description);
        if !text.is_empty() && !text.ends_with(['.', '!', '?']) {
            text.push('.');
        }
        text += &format!(" {facts}");
        if about.since_version > 0 {
            text += &format!(" Since version {}.", about.since_version);
        }
        if let Some(version) = about.deprecated {
            text += &format!(" Deprecated in version {version}.");
        }
        let mut line = String::from("///");
        for word in text.split_whitespace() {
            if line.len() + word.len() > DOC_WIDTH && line != "///" {
                self.lines(&std::mem::replace(&mut line, "///".to_owned()));
            }
            line.extend([" ", word]);
        }
        self.lines(&line);
    }

    pub fn finish(self) -> String {
        self.text
    }
}

/// A name from the schema, as inline code.
pub fn quoted(name: &str) -> String {
    format!("`{}`", name.replace(|letter: char| !letter.is_ascii_graphic() || letter == '`', "_"))
}

/// Text from the schema, made harmless as Markdown and to the compiler.
fn plain_text(text: &str) -> String {
    let mut plain = String::new();
    for letter in text.trim().chars() {
        match letter {
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {}
            _ if letter.is_control() => plain.push(' '),
            '[' | ']' | '<' | '>' | '\\' | '~' => plain.extend(['\\', letter]),
            _ => plain.push(letter),
        }
    }
    plain.replace("``", "\\`\\`")
}
