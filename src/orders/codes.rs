//! The venue's statuses and reasons, under its own names.
//!
//! They are declared apart from the generated codec, so that the venue can add a code without breaking anybody's
//! `match`. A list that disagrees with the schema does not compile.

use super::codec;

macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident)* })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $(#[allow(missing_docs, reason = "the venue's name")] $variant,)*
            /// A code that this release has no name for. A later one may, so compare [`code`](Self::code).
            #[non_exhaustive]
            Unlisted {
                /// The number on the wire.
                code: i8,
            },
        }

        impl $name {
            /// The number on the wire.
            pub const fn code(self) -> i8 {
                match self {
                    $(Self::$variant => codec::$name::$variant.raw(),)*
                    Self::Unlisted { code } => code,
                }
            }

            #[inline]
            pub(super) fn of(wire: codec::$name) -> Self {
                match wire {
                    $(codec::$name::$variant => Self::$variant,)*
                    codec::$name::Unlisted(code) => Self::Unlisted { code },
                }
            }
        }
    )*};
}

codes! {
    /// Where an order stands.
    OrderStatus { Active Filled Canceled Queued }

    /// What a mass quote did to one side.
    QuoteStatus {
        Inactive Unmodified QtyReduced Updated Filled CanceledByRequest CanceledByMmp CanceledBySelfMatch
        SpeedBumped
    }

    /// Why an order was cancelled.
    CancelReason {
        Unknown SelfMatchPrevention TimeInForce Admin MmProtection Liquidation MarketStateTransition
        ClientDisconnect ReduceOnly Delivered Settlement BookDeactivated ByRequest RiskCheckTimedOut
        MmpGroupDeleted PortfolioLocked PostOnly QtyTickSizeRescale
    }

    /// Why an order, an amend or one side of a quote was refused.
    OrderRejectReason {
        SystemError InvalidInstrument InvalidField InsufficientMargin DuplicateClientOrderId InvalidQuantity
        InvalidPrice NotAllowedByMarketState PostOnly TooManyOpenOrders PermissionError PortfolioNotFound
        OrderNotFound MmpNotConfigured MmpMaxQuoteQtyExceeded MmpGroupFrozen InvalidMarginMode InLiquidation
        RiskCheckTimedOut TooManyPendingReplaces IcebergNotAllowed InvalidAllocations PriceTooHigh PriceTooLow
        PriceBandUnavailable RateLimit PortfolioLocked PositionLimitExceeded OrderSizeLimitExceeded
        MemberSpeedBumpLimitExceeded MmpMinFreezeTimeNotElapsed CancelOnly PortfolioInstrumentNotAllowed
        MmpRequired SpeedBumped
    }

    /// Why a cancel was refused.
    CancelOrderRejectReason {
        Error UnknownOrder ClientPermissionError NotAllowedByMarketState CancelPending InLiquidation
        InvalidInstrument TimeInForce SpeedBumpConvertedToIoc
    }

    /// Why a whole mass quote was refused.
    MassQuoteRejectReason {
        SystemError InvalidMmpGroup MmpGroupDisabled MmpGroupFrozen TooManyQuotes InvalidInstrument RateLimit
        PortfolioLocked DuplicateInstrument MmpMinFreezeTimeNotElapsed PortfolioInstrumentNotAllowed
    }

    /// Why a mass cancel was refused.
    MassCancelRejectReason { Error InvalidMmpGroup ClientPermissionError NotAllowedByMarketState }

    /// Why an MMP status was not given.
    MmpStatusRejectReason { SystemError InvalidMmpGroup }

    /// Why the session refused a message.
    RejectReason {
        InvalidSchemaId InvalidTemplateId InvalidBlockLength InvalidFieldValue MessageDisabled
        GatewayNotActive MessageNotPermitted
    }

    /// The limit that triggered market-maker protection.
    MmpTriggerType { Quantity Delta Vega }

    /// The taker is the liquidated side, and the maker receives the position.
    PositionMoveRole { Taker Maker }

    /// The liquidity support programme, or automatic deleveraging.
    PositionMoveReason { Lsp Adl }
}
