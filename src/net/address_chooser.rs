//! Which of a host's addresses each redundant line connects to.

use std::net::SocketAddr;

/// How many addresses a line remembers, since a host's may change without end.
const MAX_HISTORY: usize = 64;

/// Spreads one shard's lines over a host's addresses. It goes by the addresses themselves, because DNS answers
/// change their order and their members.
#[derive(Clone, Debug)]
pub struct AddressChooser {
    lines: Vec<Line>,
}

#[derive(Clone, Debug, Default)]
struct Line {
    /// That of its latest connection, which stays open while a replacement is tried.
    connected: Option<SocketAddr>,
    /// That of the attempt under way, since lines connect at the same time.
    connecting: Option<SocketAddr>,
    /// Oldest first.
    history: Vec<Attempt>,
}

#[derive(Clone, Copy, Debug)]
struct Attempt {
    address: SocketAddr,
    has_failed: bool,
}

impl AddressChooser {
    /// For this many lines.
    pub fn new(lines: usize) -> Self {
        Self { lines: vec![Line::default(); lines] }
    }

    /// The address to try next, of at least one. It prefers, in this order: one that has not failed for this line,
    /// one that the fewest other lines use, and the one that this line used longest ago.
    ///
    /// Choosing again with no outcome in between means that the last choice failed.
    pub fn choose(&mut self, line: usize, candidates: &[SocketAddr]) -> SocketAddr {
        self.on_failed(line);
        self.lines[line].forget_failures_if_all_failed(candidates);
        let rank = |&address: &SocketAddr| {
            let others =
                self.lines.iter().enumerate().filter(|&(other, it)| other != line && it.uses(address));
            let own = &self.lines[line];
            (own.has_failed(address), others.count(), own.history.iter().position(|it| it.address == address))
        };
        let address = candidates.iter().copied().min_by_key(rank).expect("there is a candidate");
        self.lines[line].begin(address);
        address
    }

    /// The line's last choice became a connection.
    pub fn on_connected(&mut self, line: usize) {
        let line = &mut self.lines[line];
        line.connected = line.connecting.take();
        line.history.iter_mut().for_each(|attempt| attempt.has_failed = false);
    }

    /// The line's last choice failed, at any step.
    pub fn on_failed(&mut self, line: usize) {
        let line = &mut self.lines[line];
        if let (Some(_), Some(attempt)) = (line.connecting.take(), line.history.last_mut()) {
            attempt.has_failed = true;
        }
    }
}

impl Line {
    fn uses(&self, address: SocketAddr) -> bool {
        [self.connected, self.connecting].contains(&Some(address))
    }

    fn has_failed(&self, address: SocketAddr) -> bool {
        self.history.iter().any(|attempt| attempt.address == address && attempt.has_failed)
    }

    /// Starts a new round, in which each gets its turn again.
    fn forget_failures_if_all_failed(&mut self, candidates: &[SocketAddr]) {
        if candidates.iter().all(|&address| self.has_failed(address)) {
            let attempts = self.history.iter_mut().filter(|attempt| candidates.contains(&attempt.address));
            attempts.for_each(|attempt| attempt.has_failed = false);
        }
    }

    fn begin(&mut self, address: SocketAddr) {
        self.history.retain(|attempt| attempt.address != address);
        if self.history.len() == MAX_HISTORY {
            self.history.remove(0);
        }
        self.history.push(Attempt { address, has_failed: false });
        self.connecting = Some(address);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Addresses are told apart by their ports.
    fn choose(chooser: &mut AddressChooser, line: usize, answer: &[u16]) -> u16 {
        chooser.choose(line, &Vec::from_iter(answer.iter().map(|&port| ([127, 0, 0, 1], port).into()))).port()
    }

    fn connect(chooser: &mut AddressChooser, line: usize, answer: &[u16]) -> u16 {
        let port = choose(chooser, line, answer);
        chooser.on_connected(line);
        port
    }

    #[test]
    fn lines_that_connect_at_once_differ_whatever_the_answers_order() {
        let chooser = &mut AddressChooser::new(3);
        assert_eq!(choose(chooser, 0, &[1, 2, 3]), 1);
        assert_eq!(choose(chooser, 1, &[1, 3, 2]), 3);
        assert_eq!(choose(chooser, 2, &[3, 1, 4]), 4);
    }

    #[test]
    fn too_few_addresses_are_shared_evenly() {
        let chooser = &mut AddressChooser::new(4);
        assert_eq!([0, 1, 2, 3].map(|line| connect(chooser, line, &[1, 2])), [1, 2, 1, 2]);
        assert_eq!(connect(chooser, 0, &[1]), 1);
    }

    #[test]
    fn a_replacement_moves_but_not_onto_another_line() {
        let chooser = &mut AddressChooser::new(2);
        assert_eq!([0, 1].map(|line| connect(chooser, line, &[1, 2, 3])), [1, 2]);
        assert_eq!(connect(chooser, 0, &[1, 2, 3]), 3);
        assert_eq!(connect(chooser, 1, &[3, 2, 1]), 1);
        assert_eq!(connect(chooser, 1, &[3, 1]), 1);
    }

    #[test]
    fn retries_go_round_every_address_with_another_lines_last() {
        let chooser = &mut AddressChooser::new(2);
        connect(chooser, 1, &[1]);
        assert_eq!([(); 7].map(|()| choose(chooser, 0, &[1, 2, 3])), [2, 3, 1, 2, 3, 1, 2]);
    }

    #[test]
    fn a_failed_replacement_frees_its_address_and_keeps_the_old_one() {
        let chooser = &mut AddressChooser::new(2);
        connect(chooser, 0, &[1]);
        assert_eq!(choose(chooser, 0, &[1, 2]), 2);
        chooser.on_failed(0);
        assert_eq!(choose(chooser, 1, &[1, 2]), 2);
    }

    #[test]
    fn the_history_is_bounded() {
        let chooser = &mut AddressChooser::new(1);
        (1..1000).for_each(|port| assert_eq!(choose(chooser, 0, &[port]), port));
        assert_eq!(chooser.lines[0].history.len(), MAX_HISTORY);
    }
}
