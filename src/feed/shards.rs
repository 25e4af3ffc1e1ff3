//! Which connection takes which streams of which symbols.

use std::ops::Range;

use anyhow::ensure;

use super::adapter::Adapter;
use super::message::Stream;
use super::settings::Settings;

/// As few shards as the venue's limit allows, of nearly equal size.
///
/// Symbols are split into groups, and a group has one shard for each route. Shards are numbered group by group.
#[derive(Clone, Debug)]
pub struct ShardPlan {
    /// At the start.
    groups: Vec<Range<usize>>,
    /// The routes that the streams need, each with its own streams.
    routes: Vec<(usize, Vec<Stream>)>,
    lines_per_shard: usize,
    symbols_per_group: usize,
    max_line_count: usize,
}

impl ShardPlan {
    /// Plans for this many symbols, or says that they need too many connections.
    pub fn new<A: Adapter>(settings: &Settings, symbols: usize) -> anyhow::Result<Self> {
        let mut routes = Vec::<(usize, Vec<Stream>)>::new();
        for &stream in &settings.streams {
            match routes.iter_mut().find(|(route, _)| *route == A::route(stream)) {
                Some((_, streams)) => streams.push(stream),
                None => routes.push((A::route(stream), vec![stream])),
            }
        }
        let most_streams = routes.iter().map(|(_, streams)| streams.len()).max().unwrap_or(1);
        let symbols_per_group = A::RULES.streams_per_connection / most_streams;
        // So that all of them can connect twice before the limit on attempts binds.
        let room = A::RULES.attempts_per_window as usize / 2;
        let groups = split(symbols, symbols_per_group);
        let plan =
            Self { groups, routes, lines_per_shard: settings.lines, symbols_per_group, max_line_count: room };
        let count = plan.line_count();
        ensure!(
            count <= room,
            "{symbols} symbols on {} lines need {count} connections, and {}'s limit on connection attempts \
             leaves room for {room}; lower {}.lines, or take fewer symbols or streams",
            settings.lines,
            A::RULES.name,
            A::RULES.section
        );
        Ok(plan)
    }

    /// How many shards there are at the start.
    pub fn shard_count(&self) -> usize {
        self.groups.len() * self.routes.len()
    }

    /// How many redundant lines each shard has.
    pub fn lines_per_shard(&self) -> usize {
        self.lines_per_shard
    }

    /// The most lines that there can ever be.
    pub fn max_line_count(&self) -> usize {
        self.max_line_count
    }

    /// The lines of all shards at the start.
    pub fn line_count(&self) -> usize {
        self.shard_count() * self.lines_per_shard
    }

    /// The [route](Adapter::route) that a line connects to.
    pub fn route_of_line(&self, line: usize) -> usize {
        self.routes[line / self.lines_per_shard % self.routes.len()].0
    }

    /// The streams of each of a group's shards.
    pub(super) fn streams_by_shard(&self) -> impl Iterator<Item = &[Stream]> {
        self.routes.iter().map(|(_, streams)| &streams[..])
    }

    /// The group of a symbol in the first list.
    pub(super) fn first_group_of(&self, position: usize) -> Option<usize> {
        self.groups.iter().position(|group| group.contains(&position))
    }

    pub(super) fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub(super) fn max_group_count(&self) -> usize {
        self.max_line_count / (self.lines_per_shard * self.routes.len())
    }

    pub(super) fn symbols_per_group(&self) -> usize {
        self.symbols_per_group
    }

    pub(super) fn shards_per_group(&self) -> usize {
        self.routes.len()
    }

    /// Which of a group's shards takes a stream. The first, if nobody asked for it.
    pub(super) fn shard_in_group(&self, stream: Stream) -> usize {
        self.routes.iter().position(|(_, streams)| streams.contains(&stream)).unwrap_or(0)
    }
}

fn split(symbols: usize, most_per_group: usize) -> Vec<Range<usize>> {
    let count = symbols.div_ceil(most_per_group);
    (0..count).map(|group| group * symbols / count..(group + 1) * symbols / count).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shards_are_as_few_as_the_limit_allows() {
        let shards = |symbols, streams: usize| split(symbols, 1024 / streams);
        assert_eq!(shards(256, 4), vec![0..256; 1]);
        assert_eq!(shards(257, 4), [0..128, 128..257]);
        assert_eq!(shards(683, 3), [0..227, 227..455, 455..683]);
    }
}
