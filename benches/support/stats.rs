//! Percentiles, shuffled rounds and paired ratios.
//!
//! Absolute times drift, between runs and within one. So each round measures every side once, in a
//! new order, and two sides are compared by the median of their ratios within a round.

#![allow(dead_code, reason = "each benchmark uses a part")]

use std::fmt;

/// Measurements of one thing.
#[derive(Clone, Debug)]
pub struct Samples {
    sorted: Vec<f64>,
}

impl Samples {
    /// The value that `percent` of the samples do not exceed (nearest rank).
    pub fn percentile(&self, percent: f64) -> f64 {
        let rank = (self.sorted.len() as f64 * percent / 100.0).ceil() as usize;
        self.sorted[rank.clamp(1, self.sorted.len()) - 1]
    }

    pub fn median(&self) -> f64 {
        self.percentile(50.0)
    }

    /// The 50th, 90th, 99th and 99.9th percentiles of nanoseconds, for a table.
    pub fn columns_in_micros(&self) -> String {
        [50.0, 90.0, 99.0, 99.9].map(|percent| format!(" {:>8.2}", self.percentile(percent) / 1e3)).concat()
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> {
        self.sorted.iter().copied()
    }
}

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut sorted: Vec<_> = values.into_iter().collect();
        assert!(!sorted.is_empty(), "nothing was measured");
        sorted.sort_by(f64::total_cmp);
        Self { sorted }
    }
}

/// Calls `measure(side)` for each side in each round. The results are indexed by side, then by round.
pub fn shuffled_rounds<T>(sides: usize, rounds: usize, mut measure: impl FnMut(usize) -> T) -> Vec<Vec<T>> {
    let mut results: Vec<Vec<T>> = (0..sides).map(|_| Vec::new()).collect();
    let mut order: Vec<_> = (0..sides).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..rounds {
        rng.shuffle(&mut order);
        order.iter().for_each(|&side| results[side].push(measure(side)));
    }
    results
}

/// `ours ÷ theirs`, round by round.
pub fn paired_ratios(ours: &[f64], theirs: &[f64]) -> Samples {
    assert_eq!(ours.len(), theirs.len());
    ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect()
}

/// The bound on a figure.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    AtMost(f64),
    AtLeast(f64),
}

impl Target {
    pub fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtMost(bound) => value <= bound,
            Self::AtLeast(bound) => value >= bound,
        }
    }

    /// Prints the median of `samples` beside this target, with the quartiles to show the noise.
    pub fn report(self, name: &str, samples: &Samples) {
        let [low, median, high] = [25.0, 50.0, 75.0].map(|percent| samples.percentile(percent));
        println!("{name:<34}{median:>8.2}   quartiles {low:.2} to {high:.2}   {}", self.verdict(median));
    }

    pub fn verdict(self, value: f64) -> String {
        format!("target {self}: {}", if self.is_met_by(value) { "met" } else { "MISSED" })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtMost(bound) => write!(f, "at most {bound}"),
            Self::AtLeast(bound) => write!(f, "at least {bound}"),
        }
    }
}
