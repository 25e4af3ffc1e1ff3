//! Times as signed nanoseconds, as on the wire.

pub(super) const SECOND_NS: i64 = 1_000_000_000;

pub(super) fn nanos(duration: std::time::Duration) -> i64 {
    // Past any date, and near enough that adding it to one cannot overflow.
    duration.as_nanos().min(1 << 62) as i64
}
