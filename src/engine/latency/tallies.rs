//! What the hot thread counts in: HdrHistogram's buckets as bare arrays.
//!
//! A histogram also keeps its least, greatest and total, at some fifty instructions a sample. This takes ten.

use super::{Histograms, MAX_NS, Stage};

/// Each doubling has this many bits of buckets, which is what two significant digits need.
const PRECISION_BITS: u32 = 7;
const BUCKETS: usize = bucket_of(MAX_NS) + 1;

/// Samples by stage and bucket.
#[derive(Debug)]
pub struct Tallies(Box<[[u64; BUCKETS]; Stage::ALL.len()]>);

impl Default for Tallies {
    fn default() -> Self {
        let mut tallies = Self(Box::new([[1; BUCKETS]; _]));
        std::hint::black_box(&mut tallies).0.as_flattened_mut().fill(0); // So no page is left for the hot thread.
        tallies
    }
}

impl Tallies {
    /// A negative time counts as 0.
    #[inline(always)]
    pub fn record(&mut self, stage: Stage, duration_ns: i64) {
        self.0[stage as usize][bucket_of(duration_ns.clamp(0, MAX_NS as i64) as u64)] += 1;
    }

    /// Moves the samples into histograms.
    pub(in crate::engine) fn take(&mut self) -> Histograms {
        let mut histograms = Histograms::default();
        for (histogram, counts) in histograms.0.iter_mut().zip(self.0.iter_mut()) {
            for (bucket, count) in counts.iter_mut().enumerate().filter(|(_, count)| **count > 0) {
                histogram.saturating_record_n(least_ns_in(bucket), std::mem::take(count));
            }
        }
        histograms
    }
}

#[inline(always)]
const fn bucket_of(duration_ns: u64) -> usize {
    let shift = (duration_ns | 1 << PRECISION_BITS).ilog2() - PRECISION_BITS;
    ((shift as usize) << PRECISION_BITS) + (duration_ns >> shift) as usize
}

fn least_ns_in(bucket: usize) -> u64 {
    let shift = (bucket >> PRECISION_BITS).saturating_sub(1);
    ((bucket - (shift << PRECISION_BITS)) as u64) << shift
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn they_make_the_histogram_that_recording_directly_would() {
        let (mut tallies, mut direct) = (Tallies::default(), Histograms::default());
        let mut random = fastrand::Rng::with_seed(1);
        let spread = (0..50_000).map(|_| random.i64(0..=MAX_NS as i64) >> random.u32(..42));
        for duration_ns in spread.chain(0..1_000).chain([MAX_NS as i64]) {
            tallies.record(Stage::LoopTurn, duration_ns);
            direct.0[Stage::LoopTurn as usize].record(duration_ns as u64).unwrap();
        }
        assert_eq!(tallies.take().0, direct.0);
        assert_eq!(tallies.take().get(Stage::LoopTurn).len(), 0);
    }

    #[test]
    fn times_out_of_range_count_at_its_ends() {
        let mut tallies = Tallies::default();
        [i64::MIN, i64::MAX].into_iter().for_each(|duration_ns| tallies.record(Stage::LoopTurn, duration_ns));
        let histograms = tallies.take();
        let histogram = histograms.get(Stage::LoopTurn);
        assert_eq!((histogram.count_at(0), histogram.count_at(MAX_NS)), (1, 1));
    }
}
