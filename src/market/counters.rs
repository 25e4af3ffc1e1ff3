//! Counters as plain fields. The hot thread bumps them in its own memory and copies them out now and then.

/// What a counter is called and what it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CounterSpec {
    /// In snake case, with its unit.
    pub name: &'static str,
    /// One sentence.
    pub help: &'static str,
    /// A gauge goes up and down; anything else only rises.
    pub gauge: bool,
}

/// A struct of counters, declared with `counter_set!`.
pub trait CounterSet {
    /// One for each field, in order.
    const SPECS: &'static [CounterSpec];

    /// The fields, in the same order.
    fn values(&self) -> impl Iterator<Item = u64>;

    /// The reverse, for a thread that reads what another has shared.
    fn from_values(values: impl Iterator<Item = u64>) -> Self;
}

/// Declares a [`CounterSet`]. Each field is `total` or `gauge`, and its one-line doc comment is its help.
macro_rules! counter_set {
    (
        $(#[$attribute:meta])*
        $visibility:vis struct $name:ident($prefix:literal) { $(#[doc = $help:literal] $field:ident: $kind:ident,)* }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        $visibility struct $name {
            $(#[doc = $help] pub $field: u64,)*
        }

        impl $crate::market::counters::CounterSet for $name {
            const SPECS: &'static [$crate::market::counters::CounterSpec] = &[$(
                $crate::market::counters::CounterSpec {
                    name: concat!($prefix, stringify!($field)),
                    help: $help.trim_ascii(),
                    gauge: $crate::market::counters::counter_set!(@is_gauge $kind),
                },
            )*];

            fn values(&self) -> impl Iterator<Item = u64> {
                [$(self.$field),*].into_iter()
            }

            fn from_values(mut values: impl Iterator<Item = u64>) -> Self {
                Self { $($field: values.next().unwrap_or_default(),)* }
            }
        }
    };
    (@is_gauge gauge) => { true };
    (@is_gauge total) => { false };
}
pub(crate) use counter_set;
