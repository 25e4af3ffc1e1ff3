//! The library of the crate that the test builds: Rust values as JSON.

use spinfeed::sbe::wire::View;
use spinfeed::sbe::{EncodeError, Group};

type Write<'w> = &'w dyn Fn(&mut [u8]) -> Result<usize, EncodeError>;

/// Each line of stdin has a schema's number and a message in hex.
pub fn run(drivers: &[fn(&[u8])]) {
    for line in std::io::stdin().lines().map(Result::unwrap) {
        let (schema, hex) = line.split_once(' ').unwrap();
        let bytes = (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap());
        drivers[schema.parse::<usize>().unwrap()](&bytes.collect::<Vec<_>>());
    }
}

pub fn report(message: &str, view: &dyn Show, write: Write) {
    // A byte that the encoder passes over would show.
    let mut buffer = vec![0xAA; 1 << 16];
    let length = write(&mut buffer).unwrap_or(0);
    let (fields, written) = (view.show(), hex(&buffer[..length]));
    assert!(length == 0 || write(&mut buffer[..length - 1]) == Err(EncodeError::BufferTooSmall));
    println!(r#"{{"message":{message:?},"fields":{fields},"written":"{written}"}}"#);
}

pub trait Show {
    fn show(&self) -> String;
}

macro_rules! numbers {
    ($wide:ty: $($number:ty),*) => {$(
        impl Show for $number {
            fn show(&self) -> String {
                format!("{:?}", <$wide>::from(*self))
            }
        }
    )*};
}
numbers!(i128: i8, i16, i32, i64, u8, u16, u32, u64);
numbers!(f64: f32, f64);

impl<T: Show> Show for Option<T> {
    fn show(&self) -> String {
        self.as_ref().map_or_else(null, T::show)
    }
}

impl<T: Show, const N: usize> Show for [T; N] {
    fn show(&self) -> String {
        list(&mut self.iter().map(T::show))
    }
}

impl<'a, E: View<'a> + Show> Show for Group<'a, E> {
    fn show(&self) -> String {
        let mut entries = self.iter();
        list(&mut std::iter::from_fn(|| Some(entries.next()?.show())))
    }
}

pub trait Text {
    fn text(&self) -> String;
}

impl Text for [u8] {
    fn text(&self) -> String {
        self.split(|&byte| byte == 0).next().unwrap().data()
    }
}

impl Text for &[u8] {
    fn text(&self) -> String {
        self.data()
    }
}

impl<const N: usize> Text for [u8; N] {
    fn text(&self) -> String {
        <[u8]>::text(self)
    }
}

impl Text for u8 {
    fn text(&self) -> String {
        [*self].text()
    }
}

impl<T: Text> Text for Option<T> {
    fn text(&self) -> String {
        self.as_ref().map_or_else(null, T::text)
    }
}

pub trait Data {
    fn data(&self) -> String;
}

impl Data for [u8] {
    fn data(&self) -> String {
        format!(r#"{{"@bytes":"{}"}}"#, hex(self))
    }
}

pub fn null() -> String {
    "null".to_owned()
}

pub fn name(name: &str) -> String {
    format!("{name:?}")
}

pub fn set(choices: &[(&str, bool)]) -> String {
    list(&mut choices.iter().filter(|(_, is_set)| *is_set).map(|(choice, _)| name(choice)))
}

pub fn member(json: &mut String, name: &str, value: String) {
    *json += &format!("{name:?}:{value},");
}

pub fn close(json: &mut str) -> String {
    format!("{{{}}}", json.trim_end_matches(','))
}

fn list(items: &mut dyn Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(","))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
