//! Market-maker protection. It has no limits here, and is set off only on demand.

use std::collections::BTreeSet;

use super::desk::Desk;
use super::reports::report;
use super::sessions::SessionId;
use super::terms::{Checked, ensure};
use crate::orders::codec::{self, CancelReason, MmpTriggerType, OrderRejectReason};
use crate::sim::starbase::SECOND_NS;

const FREEZE_NS: i64 = 5 * SECOND_NS;
/// A reset is refused before this.
const MIN_FREEZE_NS: i64 = SECOND_NS;

/// The quotes of an MMP group, or the flagged orders of a currency pair.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Scope {
    Group(i64),
    Pair(i64),
}

pub(super) struct Freeze {
    since_ns: i64,
    /// Those that were told of it.
    sessions: BTreeSet<SessionId>,
}

/// Each of these messages has a form for a group and one for a pair, which differ in the name of one field.
macro_rules! scoped {
    ($scope:expr, $version:expr, $group:ident($group_fields:ident), $pair:ident($pair_fields:ident), { $($fields:tt)* }) => {
        match $scope {
            Scope::Group(mmp_group_id) => report!($group, $version, codec::$group_fields { mmp_group_id, $($fields)* }),
            Scope::Pair(currency_pair_id) => report!($pair, $version, codec::$pair_fields { currency_pair_id, $($fields)* }),
        }
    };
}

impl Desk<'_> {
    pub fn trigger_protection(&mut self) {
        let (timestamp, exec_id) = self.execution();
        let covered =
            self.ledger.open.values().filter_map(|ticket| Some((ticket.protection?, ticket.session)));
        for (scope, session) in covered.collect::<BTreeSet<_>>() {
            let freeze = self
                .ledger
                .frozen
                .entry(scope)
                .or_insert(Freeze { since_ns: timestamp, sessions: [].into() });
            freeze.sessions.insert(session);
            let report = scoped!(
                scope,
                self.sessions.version(session),
                MassQuoteMmpTriggered(MassQuoteMmpTriggeredFields),
                OrdersMmpTriggered(OrdersMmpTriggeredFields),
                {
                    timestamp,
                    exec_id,
                    frozen_until: freeze.since_ns + FREEZE_NS,
                    quantity_level: 0.0,
                    vega_level: 0.0,
                    delta_level: 0.0,
                    trigger: MmpTriggerType::Quantity
                }
            );
            self.sessions.send(session, report);
        }
        self.cancel_all(CancelReason::MmProtection, |ticket| ticket.protection.is_some());
    }

    /// Whether a request may add to `scope`. One that asks for a reset gives its correlation id.
    pub fn pass_protection(&mut self, scope: Scope, reset: Option<i64>) -> Checked<()> {
        let Some(freeze) = self.ledger.frozen.get(&scope) else { return Ok(()) };
        ensure(reset.is_some(), OrderRejectReason::MmpGroupFrozen)?;
        ensure(
            self.market.now_ns() - freeze.since_ns >= MIN_FREEZE_NS,
            OrderRejectReason::MmpMinFreezeTimeNotElapsed,
        )?;
        self.thaw(scope, reset);
        Ok(())
    }

    pub fn thaw_due(&mut self) {
        let due = self
            .ledger
            .frozen
            .iter()
            .filter(|(_, freeze)| self.market.now_ns() - freeze.since_ns >= FREEZE_NS);
        for scope in due.map(|(&scope, _)| scope).collect::<Vec<_>>() {
            self.thaw(scope, None);
        }
    }

    pub fn tell_protection(&mut self, session: SessionId, scope: Scope, correlation_id: i64) {
        let frozen_until_time = self.ledger.frozen.get(&scope).map(|freeze| freeze.since_ns + FREEZE_NS);
        let report = scoped!(
            scope,
            self.sessions.version(session),
            GetMassQuoteMmpStatusResponse(GetMassQuoteMmpStatusResponseFields),
            GetOrdersMmpStatusResponse(GetOrdersMmpStatusResponseFields),
            { timestamp: self.market.now_ns(), correlation_id, frozen_until_time }
        );
        self.sessions.send(session, report);
    }

    fn thaw(&mut self, scope: Scope, correlation_id: Option<i64>) {
        let (timestamp, exec_id) = self.execution();
        for session in self.ledger.frozen.remove(&scope).into_iter().flat_map(|freeze| freeze.sessions) {
            let report = scoped!(
                scope,
                self.sessions.version(session),
                MassQuoteMmpUnfrozen(MassQuoteMmpUnfrozenFields),
                OrdersMmpUnfrozen(OrdersMmpUnfrozenFields),
                { timestamp, exec_id, correlation_id }
            );
            self.sessions.send(session, report);
        }
    }
}
