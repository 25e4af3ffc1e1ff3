//! Files to one tree of elements: text encodings, XInclude and limits. Nothing but local files is read.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use roxmltree::{Document, Node, ParsingOptions};

use super::diagnostic::{Location, Report, Severity};

/// For all files together, and again for what their entities expand to. Venues' schemas are under 1 MiB.
const MAX_BYTES: usize = 32 << 20;
const MAX_FILES: usize = 256;
/// Bounds every recursion over groups and inline types.
const MAX_DEPTH: usize = 40;

/// An element, with namespaces dropped and includes replaced.
#[derive(Debug)]
pub struct Element {
    pub tag: String,
    pub attributes: Vec<(String, String)>,
    /// Attributes in a namespace, which are not the standard's.
    pub vendor_attributes: Vec<(String, String)>,
    pub text: String,
    pub children: Vec<Element>,
    pub location: Location,
}

impl Element {
    /// Whether both say the same, apart from their descriptions.
    pub fn same_as(&self, other: &Self) -> bool {
        let meaning = |element: &Self| {
            let mut attributes = element.attributes.clone();
            attributes.retain(|(name, _)| name != "description");
            attributes.sort();
            (element.tag.clone(), attributes, element.text.trim().to_owned(), element.children.len())
        };
        meaning(self) == meaning(other)
            && self.children.iter().zip(&other.children).all(|(a, b)| a.same_as(b))
    }
}

/// Reads `path`, or `bytes` in its place. Returns the root element and the files opened.
pub fn read(path: &Path, bytes: Option<&[u8]>, report: &Report) -> (Option<Element>, Vec<PathBuf>) {
    let may_include = bytes.is_none();
    let mut reader =
        Reader { report, may_include, bytes_left: MAX_BYTES, files: Vec::new(), open: Vec::new() };
    let root = match bytes {
        Some(bytes) => reader.document(path, bytes, 0),
        None => reader.file(path, &Location { file: path.into(), line: 0 }, 0),
    };
    (root, reader.files)
}

struct Reader<'r> {
    report: &'r Report,
    may_include: bool,
    bytes_left: usize,
    files: Vec<PathBuf>,
    /// The chain of includes being read.
    open: Vec<PathBuf>,
}

impl Reader<'_> {
    fn file(&mut self, path: &Path, asked_at: &Location, depth: usize) -> Option<Element> {
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if self.open.contains(&identity) {
            return self.fail(asked_at, format!("{} includes itself", path.display()), "remove the include");
        }
        let mut bytes = Vec::new();
        let limit = self.bytes_left as u64 + 1;
        if let Err(error) = File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)) {
            return self.fail(asked_at, format!("cannot read {}: {error}", path.display()), "check the path");
        }
        self.files.push(path.to_owned());
        self.open.push(identity);
        let root = self.document(path, &bytes, depth);
        self.open.pop();
        root
    }

    fn document(&mut self, path: &Path, bytes: &[u8], depth: usize) -> Option<Element> {
        let file: Arc<Path> = path.into();
        let at = |line| Location { file: file.clone(), line };
        let text = match decode(bytes) {
            Ok(text) => text,
            Err(problem) => return self.fail(&at(0), problem, "save it as UTF-8"),
        };
        let Some(bytes_left) =
            self.bytes_left.checked_sub(bytes.len().saturating_add(expansion_bound(&text)))
        else {
            self.bytes_left = 0;
            let problem =
                format!("the schema is, or its entities may expand to, over {} MiB", MAX_BYTES >> 20);
            return self.fail(&at(0), problem, "check that this is a schema, and write entities out");
        };
        self.bytes_left = bytes_left;

        // XML allows nothing before its declaration, but text pasted from a page often has blank lines there.
        let xml = text.trim_start();
        let blank_lines = text[..text.len() - xml.len()].matches('\n').count();
        if let Some(offset) = too_deep(xml) {
            return self.refuse_depth(&at(blank_lines + 1 + xml[..offset].matches('\n').count()));
        }
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = match Document::parse_with_options(xml, options) {
            Ok(document) => document,
            Err(error) => {
                let line = blank_lines + error.pos().row as usize;
                return self.fail(&at(line), format!("malformed XML: {error}"), "correct the XML");
            }
        };
        let line_ends: Vec<usize> = xml.match_indices('\n').map(|(offset, _)| offset).collect();
        let locate =
            |node: Node| at(blank_lines + 1 + line_ends.partition_point(|&end| end < node.range().start));
        self.element(document.root_element(), &locate, depth)
    }

    fn element(&mut self, node: Node, locate: &dyn Fn(Node) -> Location, depth: usize) -> Option<Element> {
        let location = locate(node);
        if depth > MAX_DEPTH {
            return self.refuse_depth(&location);
        }
        let attributes = |vendor: bool| {
            let chosen = node.attributes().filter(|attribute| attribute.namespace().is_some() == vendor);
            chosen
                .map(|attribute| (attribute.name().to_owned(), attribute.value().trim().to_owned()))
                .collect()
        };
        Some(Element {
            tag: node.tag_name().name().to_owned(),
            attributes: attributes(false),
            vendor_attributes: attributes(true),
            text: node.children().filter(Node::is_text).filter_map(|child| child.text()).collect(),
            children: self.children(node, locate, depth + 1)?,
            location,
        })
    }

    fn children(
        &mut self,
        parent: Node,
        locate: &dyn Fn(Node) -> Location,
        depth: usize,
    ) -> Option<Vec<Element>> {
        let mut children = Vec::new();
        for child in parent.children().filter(Node::is_element) {
            match child.tag_name().name() {
                "include" => children.extend(self.include(child, locate, depth)?),
                _ => children.push(self.element(child, locate, depth)?),
            }
        }
        Some(children)
    }

    fn include(
        &mut self,
        node: Node,
        locate: &dyn Fn(Node) -> Location,
        depth: usize,
    ) -> Option<Vec<Element>> {
        let at = locate(node);
        let href = node.attribute("href").unwrap_or_default();
        if depth > MAX_DEPTH {
            return self.refuse_depth(&at);
        }
        if href.is_empty() || href.contains("://") || !self.may_include {
            let problem = format!("the include of `{href}` is not a local file, and nothing is fetched");
            return self.fail(&at, problem, "save the file beside the schema and give its relative path");
        }
        if node.has_attribute("xpointer") || node.attribute("parse").is_some_and(|parse| parse != "xml") {
            return self.fail(&at, "only whole XML files can be included", "remove `xpointer` and `parse`");
        }
        if self.files.len() >= MAX_FILES {
            return self.fail(&at, format!("more than {MAX_FILES} files are included"), "merge some of them");
        }
        let path = at.file.parent().unwrap_or(Path::new("")).join(href);
        if path.is_file() {
            return Some(vec![self.file(&path, &at, depth)?]);
        }
        match node.children().find(|child| child.tag_name().name() == "fallback") {
            Some(fallback) => self.children(fallback, locate, depth + 1),
            None => {
                let problem = format!("the included {} is not a file", path.display());
                self.fail(&at, problem, "give its path relative to the file that includes it")
            }
        }
    }

    fn refuse_depth<T>(&self, at: &Location) -> Option<T> {
        self.fail(at, format!("elements are nested more than {MAX_DEPTH} deep"), "flatten the schema")
    }

    fn fail<T>(&self, at: &Location, problem: impl Into<String>, remedy: &str) -> Option<T> {
        self.report.add(Severity::Error, at, problem, remedy);
        None
    }
}

/// A byte-order mark decides, then the look of UTF-16, then the declaration.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark_length) = match (Encoding::for_bom(bytes), bytes) {
        (Some(marked), _) => marked,
        (None, [1..=255, 0, ..]) => (UTF_16LE, 0),
        (None, [0, 1..=255, ..]) => (UTF_16BE, 0),
        (None, _) => (declared_encoding(bytes)?, 0),
    };
    let bytes = &bytes[mark_length..];
    match encoding.decode_without_bom_handling_and_without_replacement(bytes) {
        Some(text) => Ok(text.into_owned()),
        // An editor saved it as Latin-1 and left the declaration alone.
        None if encoding == UTF_8 && mark_length == 0 => {
            Ok(encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned())
        }
        None => Err(format!("the file is not valid {}", encoding.name())),
    }
}

fn declared_encoding(bytes: &[u8]) -> Result<&'static Encoding, String> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = start.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|text| text.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let Some(label) = label else { return Ok(UTF_8) };
    // A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    let encoding = Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding);
    encoding.ok_or_else(|| format!("the file's encoding, `{label}`, is unknown"))
}

/// An upper bound on the bytes that entities add. The parser allows 255 nested references for each outer one.
fn expansion_bound(text: &str) -> usize {
    let literals = text.split("<!ENTITY").skip(1).filter_map(|declaration| {
        let start = declaration.find(['"', '\''])?;
        let (quote, rest) = declaration[start..].split_at(1);
        // Without its closing quote, the literal runs on through the next `<!ENTITY`.
        Some(rest.split_once(quote).map_or(text, |(literal, _)| literal))
    });
    let (longest, nests) = literals.fold((0, false), |(longest, nests), literal| {
        (literal.len().max(longest), nests || literal.contains('&'))
    });
    longest.saturating_mul(text.matches('&').count()).saturating_mul(if nests { 256 } else { 1 })
}

/// Where tags first nest far too deep. The parser recurses, so this must be known before it runs.
fn too_deep(xml: &str) -> Option<usize> {
    let mut depth = 0usize;
    let mut offset = 0;
    while let Some(start) = xml[offset..].find('<').map(|found| offset + found) {
        let tag = &xml[start..];
        let through = |end: &str| tag.find(end).map(|found| found + end.len());
        let length = if tag.starts_with("<!--") {
            through("-->")?
        } else if tag.starts_with("<![CDATA[") {
            through("]]>")?
        } else if tag.starts_with("<?") {
            through("?>")?
        } else if tag.starts_with("<!") {
            2
        } else if tag.starts_with("</") {
            depth = depth.saturating_sub(1);
            2
        } else {
            let length = tag_length(tag);
            depth += usize::from(!tag[..length].ends_with("/>"));
            length
        };
        if depth > 2 * MAX_DEPTH {
            return Some(start);
        }
        offset = start + length;
    }
    None
}

/// The length of a start tag, whose attribute values may hold `>` but never `<`.
fn tag_length(tag: &str) -> usize {
    let mut quote = None;
    for (offset, byte) in tag.bytes().enumerate().skip(1) {
        match (quote, byte) {
            (_, b'<') => return offset,
            (None, b'>') => return offset + 1,
            (None, b'"' | b'\'') => quote = Some(byte),
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    tag.len()
}
