//! The histograms as counters in the segment, for `top` and `stats`.

use hdrhistogram::Histogram;

use super::{Histograms, Stage};
use crate::market::counters::CounterSpec;
use crate::shm::{CounterBlock, CounterTable};

const QUANTILES: [f64; 5] = [0.5, 0.9, 0.99, 0.999, 1.0];

const TOTAL: CounterSpec = spec("latency_ns", "Latency percentiles since the start.", true);
const RECENT: CounterSpec = spec("latency_recent_ns", "Latency percentiles of the last second.", true);
const BUCKET: CounterSpec = spec("latency_bucket", "Latency samples of at most le_ns.", false);
const SUM: CounterSpec = spec("latency_sum_ns", "The sum of the latency samples.", false);
const COUNT: CounterSpec = spec("latency_count", "Latency samples.", false);

pub struct SharedLatency(Vec<StageCounters>);

struct StageCounters {
    stage: Stage,
    total: Vec<CounterBlock>,
    recent: Vec<CounterBlock>,
    buckets: Vec<CounterBlock>,
    sum_and_count: CounterBlock,
}

impl SharedLatency {
    pub fn new(table: &CounterTable) -> anyhow::Result<Self> {
        Stage::ALL
            .into_iter()
            .map(|stage| StageCounters::new(stage, table))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn store_total(&self, histograms: &Histograms) {
        for counters in &self.0 {
            let histogram = histograms.get(counters.stage);
            store_quantiles(&counters.total, histogram);
            let sum_ns = histogram.iter_recorded().fold(0u64, |sum, step| {
                let value = histogram.median_equivalent(step.value_iterated_to());
                sum.saturating_add(value.saturating_mul(step.count_at_value()))
            });
            // From the top down, so that a reader in between never sees a bucket above a wider one.
            counters.sum_and_count.store([sum_ns, histogram.len()]);
            for (block, bound_ns) in counters.buckets.iter().zip(bucket_bounds_ns()).rev() {
                block.store([histogram.count_between(0, bound_ns)]);
            }
        }
    }

    pub fn store_recent(&self, histograms: &Histograms) {
        self.0.iter().for_each(|counters| store_quantiles(&counters.recent, histograms.get(counters.stage)));
    }
}

impl StageCounters {
    fn new(stage: Stage, table: &CounterTable) -> anyhow::Result<Self> {
        let label = ("stage", stage.name());
        let family = |spec, key, values: &[String]| -> anyhow::Result<Vec<_>> {
            values.iter().map(|value| table.add(&[spec], &[label, (key, value)])).collect()
        };
        let quantiles = QUANTILES.map(|quantile| quantile.to_string());
        Ok(Self {
            stage,
            total: family(TOTAL, "quantile", &quantiles)?,
            recent: family(RECENT, "quantile", &quantiles)?,
            buckets: family(BUCKET, "le_ns", &bucket_bounds_ns().map(|bound| bound.to_string()))?,
            sum_and_count: table.add(&[SUM, COUNT], &[label])?,
        })
    }
}

fn store_quantiles(blocks: &[CounterBlock], histogram: &Histogram<u64>) {
    for (block, quantile) in blocks.iter().zip(QUANTILES) {
        block.store([histogram.value_at_quantile(quantile)]);
    }
}

/// 100, 250, 500, 1000 and so on, up to five seconds.
fn bucket_bounds_ns() -> [u64; 24] {
    std::array::from_fn(|index| [100, 250, 500][index % 3] * 10u64.pow(index as u32 / 3))
}

const fn spec(name: &'static str, help: &'static str, gauge: bool) -> CounterSpec {
    CounterSpec { name, help, gauge }
}
