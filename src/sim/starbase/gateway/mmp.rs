//! Market-maker protection (MMP). It has no limits here, and is triggered only on demand.

use std::collections::BTreeSet;

use super::order_manager::OrderManager;
use super::portfolio::{MmpFreeze, MmpScope};
use super::reports::report;
use super::sessions::SessionId;
use super::validate::{Checked, ensure};
use crate::orders::codec::{self, CancelReason, MmpTriggerType, OrderRejectReason};
use crate::sim::starbase::time::SECOND_NS;

const FREEZE_NS: i64 = 5 * SECOND_NS;
/// A reset is refused before this.
const MIN_FREEZE_NS: i64 = SECOND_NS;

/// Each of these messages has a form for a group and one for a pair, which differ in the name of one field.
macro_rules! scoped {
    ($scope:expr, $version:expr, $group:ident($group_fields:ident), $pair:ident($pair_fields:ident), { $($fields:tt)* }) => {
        match $scope {
            MmpScope::Group(mmp_group_id) => report!($group, $version, codec::$group_fields { mmp_group_id, $($fields)* }),
            MmpScope::Pair(currency_pair_id) => report!($pair, $version, codec::$pair_fields { currency_pair_id, $($fields)* }),
        }
    };
}

impl OrderManager<'_> {
    pub fn trigger_mmp(&mut self) {
        let (timestamp, exec_id) = self.next_execution();
        let covered = self.portfolio.open.values().filter_map(|info| Some((info.mmp_scope?, info.session)));
        for (scope, session) in covered.collect::<BTreeSet<_>>() {
            let freeze = self
                .portfolio
                .frozen
                .entry(scope)
                .or_insert(MmpFreeze { since_ns: timestamp, sessions: [].into() });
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
        self.cancel_all(CancelReason::MmProtection, |info| info.mmp_scope.is_some());
    }

    /// Whether a request may add to `scope`. One that asks for a reset gives its correlation id.
    pub fn check_mmp(&mut self, scope: MmpScope, reset: Option<i64>) -> Checked<()> {
        let Some(freeze) = self.portfolio.frozen.get(&scope) else { return Ok(()) };
        ensure(reset.is_some(), OrderRejectReason::MmpGroupFrozen)?;
        ensure(
            self.market.now_ns() - freeze.since_ns >= MIN_FREEZE_NS,
            OrderRejectReason::MmpMinFreezeTimeNotElapsed,
        )?;
        self.unfreeze(scope, reset);
        Ok(())
    }

    pub fn unfreeze_due(&mut self) {
        let due = self
            .portfolio
            .frozen
            .iter()
            .filter(|(_, freeze)| self.market.now_ns() - freeze.since_ns >= FREEZE_NS);
        for scope in due.map(|(&scope, _)| scope).collect::<Vec<_>>() {
            self.unfreeze(scope, None);
        }
    }

    pub fn report_mmp_status(&mut self, session: SessionId, scope: MmpScope, correlation_id: i64) {
        let frozen_until_time = self.portfolio.frozen.get(&scope).map(|freeze| freeze.since_ns + FREEZE_NS);
        let report = scoped!(
            scope,
            self.sessions.version(session),
            GetMassQuoteMmpStatusResponse(GetMassQuoteMmpStatusResponseFields),
            GetOrdersMmpStatusResponse(GetOrdersMmpStatusResponseFields),
            { timestamp: self.market.now_ns(), correlation_id, frozen_until_time }
        );
        self.sessions.send(session, report);
    }

    fn unfreeze(&mut self, scope: MmpScope, correlation_id: Option<i64>) {
        let (timestamp, exec_id) = self.next_execution();
        for session in self.portfolio.frozen.remove(&scope).into_iter().flat_map(|freeze| freeze.sessions) {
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
