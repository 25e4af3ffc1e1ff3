//! Labelled counters that any reader can see, so that watching the feed asks nothing of its thread.

use std::ops::Range;
use std::sync::atomic::AtomicU64;

use super::layout::{COUNTER_WORDS, Layout};
use super::seqlock::{Word, cell};

/// Byte positions in a description. Labels are key, NUL, value, NUL, and so on.
const GAUGE: usize = 0;
const NAME: Range<usize> = 8..72;
const LABELS: Range<usize> = 72..224;
const HELP: Range<usize> = 224..384;

/// One of the writer's counters, as it stood when read.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counter {
    /// In snake case, with its unit.
    pub name: String,
    /// Keys and values that tell counters of one name apart.
    pub labels: Vec<(String, String)>,
    /// What it counts.
    pub help: String,
    /// A gauge goes up and down; any other counter only rises.
    pub gauge: bool,
    /// Its value.
    pub value: u64,
}

/// Reads a counter that the header's count covers. Its description never changes, so it needs no stamp.
pub(super) fn read(words: &[AtomicU64], layout: &Layout, index: usize) -> Counter {
    let description = cell::<_, COUNTER_WORDS>(words, layout.counter_at(index)).each_ref().map(Word::get);
    let description = description.map(u64::to_le_bytes);
    let bytes = description.as_flattened();
    let texts = |field: Range<usize>| {
        bytes[field].split(|&byte| byte == 0).map(|text| String::from_utf8_lossy(text).into_owned())
    };
    let mut labels = texts(LABELS);
    let next_label = || Some((labels.next().filter(|key| !key.is_empty())?, labels.next()?));
    Counter {
        name: texts(NAME).next().unwrap_or_default(),
        labels: std::iter::from_fn(next_label).collect(),
        help: texts(HELP).next().unwrap_or_default(),
        gauge: bytes[GAUGE] & 1 != 0,
        value: words[layout.value_at(index)].get(),
    }
}

#[cfg(feature = "cli")]
pub use table::{CounterBlock, CounterTable};

#[cfg(feature = "cli")]
mod table {
    use std::sync::atomic::Ordering;
    use std::sync::{Arc, Mutex, PoisonError};

    use super::{COUNTER_WORDS, GAUGE, HELP, LABELS, Layout, NAME, Range, Word};
    use crate::market::counters::CounterSpec;
    use crate::shm::layout::header;
    use crate::shm::mapping::Mapping;

    /// Adds counters to the segment, from any thread but the hot one.
    #[derive(Clone, Debug)]
    pub struct CounterTable {
        mapping: Arc<Mapping>,
        layout: Layout,
        adding: Arc<Mutex<()>>,
    }

    /// The values of some counters that were added together.
    #[derive(Clone, Debug)]
    pub struct CounterBlock {
        mapping: Arc<Mapping>,
        values: Range<usize>,
    }

    impl CounterTable {
        pub(in crate::shm) fn new(mapping: Arc<Mapping>, layout: Layout) -> Self {
            Self { mapping, layout, adding: Arc::default() }
        }

        /// Adds one counter for each spec, all with the same labels and starting at 0.
        pub fn add(&self, specs: &[CounterSpec], labels: &[(&str, &str)]) -> anyhow::Result<CounterBlock> {
            self.add_prefixed("", specs, labels)
        }

        /// The same, with `prefix` before each name.
        pub fn add_prefixed(
            &self,
            prefix: &str,
            specs: &[CounterSpec],
            labels: &[(&str, &str)],
        ) -> anyhow::Result<CounterBlock> {
            let _one_at_a_time = self.adding.lock().unwrap_or_else(PoisonError::into_inner);
            let words = self.mapping.words();
            let first = words[header::COUNTER_COUNT].get() as usize;
            let end = first + specs.len();
            anyhow::ensure!(
                end <= self.layout.counter_capacity,
                "more than {} counters are needed; split the lines or channels over several engines",
                self.layout.counter_capacity
            );
            let labels = String::from_iter(labels.iter().flat_map(|&(key, value)| [key, "\0", value, "\0"]));
            anyhow::ensure!(
                labels.len() <= LABELS.len(),
                "the label {labels:?} is too long; choose a shorter name"
            );
            for (index, spec) in (first..).zip(specs) {
                let mut bytes = [0; COUNTER_WORDS * 8];
                bytes[GAUGE] = spec.gauge.into();
                let name = format!("{prefix}{}", spec.name);
                for (field, text) in [(NAME, name.as_str()), (LABELS, &labels), (HELP, spec.help)] {
                    let kept = text.floor_char_boundary(field.len());
                    bytes[field][..kept].copy_from_slice(&text.as_bytes()[..kept]);
                }
                for (word, chunk) in words[self.layout.counter_at(index)..].iter().zip(bytes.as_chunks().0) {
                    word.store(u64::from_le_bytes(*chunk), Ordering::Relaxed);
                }
            }
            words[header::COUNTER_COUNT].store(end as u64, Ordering::Release); // pairs with `View::acquire`
            let values = self.layout.value_at(first)..self.layout.value_at(end);
            Ok(CounterBlock { mapping: self.mapping.clone(), values })
        }
    }

    impl CounterBlock {
        /// Stores the values, in the order of the specs. The hot thread may call this.
        #[inline]
        pub fn store(&self, values: impl IntoIterator<Item = u64>) {
            for (word, value) in self.mapping.words()[self.values.clone()].iter().zip(values) {
                word.store(value, Ordering::Relaxed);
            }
        }

        /// The values as last stored, in the same order.
        pub fn load(&self) -> impl Iterator<Item = u64> {
            self.mapping.words()[self.values.clone()].iter().map(Word::get)
        }
    }
}
