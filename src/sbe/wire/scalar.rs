//! Loads and stores at fixed offsets of a block.
//!
//! None can panic: out of range, a load gives zeros and a store does nothing. A view's block is an array and
//! its offsets are constants, so the range test is compiled away and a load is one instruction.

use std::fmt;

/// A number that SBE can carry.
pub trait Scalar: Copy {
    /// Loads the number at `offset`.
    fn get(block: &[u8], offset: usize, big_endian: bool) -> Self;
    /// Stores the number at `offset`.
    fn put(self, block: &mut [u8], offset: usize, big_endian: bool);
}

macro_rules! scalars {
    ($($number:ty),*) => {$(
        impl Scalar for $number {
            #[inline]
            fn get(block: &[u8], offset: usize, big_endian: bool) -> Self {
                let bytes = bytes(block, offset);
                if big_endian { Self::from_be_bytes(bytes) } else { Self::from_le_bytes(bytes) }
            }

            #[inline]
            fn put(self, block: &mut [u8], offset: usize, big_endian: bool) {
                put_bytes(block, offset, &if big_endian { self.to_be_bytes() } else { self.to_le_bytes() });
            }
        }
    )*};
}
scalars!(i8, i16, i32, i64, u8, u16, u32, u64, f32, f64);

impl<T: Scalar, const N: usize> Scalar for [T; N] {
    #[inline]
    fn get(block: &[u8], offset: usize, big_endian: bool) -> Self {
        std::array::from_fn(|index| T::get(block, offset + index * size_of::<T>(), big_endian))
    }

    #[inline]
    fn put(self, block: &mut [u8], offset: usize, big_endian: bool) {
        for (index, element) in self.into_iter().enumerate() {
            element.put(block, offset + index * size_of::<T>(), big_endian);
        }
    }
}

macro_rules! byte_order {
    ($module:ident, $big_endian:literal, $doc:literal) => {
        #[doc = $doc]
        pub mod $module {
            /// Loads the number or array at `offset`.
            #[inline]
            pub fn get<T: super::Scalar>(block: &[u8], offset: usize) -> T {
                T::get(block, offset, $big_endian)
            }

            /// Stores the number or array at `offset`.
            #[inline]
            pub fn put<T: super::Scalar>(block: &mut [u8], offset: usize, value: T) {
                value.put(block, offset, $big_endian);
            }
        }
    };
}
byte_order!(le, false, "Little-endian access.");
byte_order!(be, true, "Big-endian access.");

/// The block from `offset` on.
#[inline]
pub fn at(block: &[u8], offset: usize) -> &[u8] {
    block.get(offset..).unwrap_or_default()
}

/// The block from `offset` on.
#[inline]
pub fn at_mut(block: &mut [u8], offset: usize) -> &mut [u8] {
    block.get_mut(offset..).unwrap_or_default()
}

/// The `N` bytes at `offset`.
#[inline]
pub fn bytes<const N: usize>(block: &[u8], offset: usize) -> [u8; N] {
    at(block, offset).first_chunk().copied().unwrap_or([0; N])
}

/// Stores `N` bytes at `offset`.
#[inline]
pub fn put_bytes<const N: usize>(block: &mut [u8], offset: usize, bytes: &[u8; N]) {
    if let Some(place) = at_mut(block, offset).first_chunk_mut() {
        *place = *bytes;
    }
}

/// The character array at `offset`, up to its first NUL.
#[inline]
pub fn text(block: &[u8], offset: usize, length: usize) -> &[u8] {
    let array = at(block, offset).get(..length).unwrap_or_default();
    array.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// `None` if `value` is the null value.
#[inline]
pub fn optional<T: PartialEq>(value: T, null: T) -> Option<T> {
    (value != null).then_some(value)
}

/// Shows bytes as a byte-string literal.
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Debug for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.0.escape_ascii())
    }
}
