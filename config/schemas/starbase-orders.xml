<?xml version="1.0" encoding="UTF-8"?>
<!--
  Deribit Starbase order entry, wire version 23. This is spinfeed's description of the format, not Deribit's file.

  Each message on the TCP stream begins with a FrameHeader. The standard messageHeader is never sent, so the
  size of a root block follows from the message type and the version that its own header carries.

  The venue also writes nulls in fields that it declares required: -128 in a reason that does not apply, and the
  lowest int64 in the ids of a reject.
-->
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="starbase_orders" id="2101" version="23"
                   xmlns:x="urn:spinfeed:sbe" byteOrder="littleEndian" description="Deribit Starbase order entry">
  <types>
    <composite name="messageHeader" description="Required by SBE; never on the wire.">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="templateId" primitiveType="uint16"/>
      <type name="schemaId" primitiveType="uint16"/>
      <type name="version" primitiveType="uint16"/>
    </composite>
    <composite name="groupSizeEncoding">
      <type name="blockLength" primitiveType="uint16"/>
      <type name="numInGroup" primitiveType="uint16"/>
    </composite>
    <composite name="AsciiString">
      <type name="length" primitiveType="uint8"/>
      <type name="varData" primitiveType="char" length="0"/>
    </composite>

    <set name="FrameFlags" encodingType="uint8">
      <choice name="isResend">0</choice>
    </set>
    <composite name="FrameHeader" description="Opens every message.">
      <type name="protocolId" primitiveType="uint8" description="Always 0xDB."/>
      <ref name="flags" type="FrameFlags"/>
      <type name="messageLength" primitiveType="uint16" description="Counts this header."/>
      <type name="messageTypeId" primitiveType="uint16"/>
      <type name="version" primitiveType="uint16" description="From the gateway: when this message type last changed."/>
      <type name="sequenceNumber" primitiveType="int64"/>
      <type name="lastProcessedSeqNo" primitiveType="int64"/>
      <type name="sendTimeNs" primitiveType="int64"/>
    </composite>

    <composite name="Decimal72" description="A quantity. One value has many encodings.">
      <type name="mantissa" primitiveType="int64"/>
      <type name="exponent" primitiveType="int8"/>
    </composite>
    <composite name="OptionalDecimal72" description="A quantity that may be absent. Only the mantissa says so.">
      <type name="mantissa" primitiveType="int64" presence="optional"/>
      <type name="exponent" primitiveType="int8"/>
    </composite>
    <type name="Timestamp" primitiveType="int64" semanticType="UTCTimestamp" description="Nanoseconds since the Unix epoch."/>
    <type name="Price9" primitiveType="int64" x:exponent="-9" description="A price in units of 10^-9."/>
    <type name="Text16" primitiveType="char" length="16"/>
    <type name="Text48" primitiveType="char" length="48"/>
    <type name="Padding3" primitiveType="int8" length="3"/>

    <set name="OrderFlags" encodingType="uint16">
      <choice name="cancelOnDisconnect" sinceVersion="7">0</choice>
      <choice name="postOnly">1</choice>
      <choice name="postOnlyReject">2</choice>
      <choice name="marketLimit">3</choice>
      <choice name="mmp">4</choice>
      <choice name="resetMmp" sinceVersion="10">5</choice>
    </set>
    <set name="ReplaceOrderFlags" encodingType="uint16">
      <choice name="postOnly">1</choice>
      <choice name="postOnlyReject">2</choice>
    </set>
    <set name="MassQuoteFlags" encodingType="uint8">
      <choice name="resetMmp">0</choice>
    </set>
    <set name="MultiPartEventFlags" encodingType="uint8">
      <choice name="isLastMessage">0</choice>
    </set>
    <set name="CancelFlags" encodingType="uint8">
      <choice name="isQuote">0</choice>
    </set>
    <set name="FillFlags" encodingType="uint8">
      <choice name="isQuote">0</choice>
      <choice name="isFullyFilled">1</choice>
      <choice name="isLiquidation" sinceVersion="22">2</choice>
    </set>

    <enum name="Bool" encodingType="int8" description="No or yes.">
      <validValue name="FALSE">0</validValue>
      <validValue name="TRUE">1</validValue>
    </enum>
    <enum name="Side" encodingType="int8" description="BOTH is for mass cancels only.">
      <validValue name="BUY">1</validValue>
      <validValue name="SELL">-1</validValue>
      <validValue name="BOTH">0</validValue>
    </enum>
    <enum name="SelfTradingMode" encodingType="int8" description="Which order goes when two of one portfolio meet.">
      <validValue name="CANCEL_TAKER">0</validValue>
      <validValue name="CANCEL_MAKER">1</validValue>
    </enum>
    <enum name="OrderStatus" encodingType="int8" description="Where an order stands.">
      <validValue name="ACTIVE">1</validValue>
      <validValue name="FILLED">2</validValue>
      <validValue name="CANCELED">3</validValue>
      <validValue name="QUEUED">4</validValue>
    </enum>
    <enum name="ProductType" encodingType="int8" description="A kind of instrument. Futures include perpetuals.">
      <validValue name="ALL">0</validValue>
      <validValue name="OPTIONS">1</validValue>
      <validValue name="FUTURES">2</validValue>
      <validValue name="COMBO_FUTURES">3</validValue>
      <validValue name="COMBO_OPTIONS">4</validValue>
      <validValue name="SPOT">5</validValue>
    </enum>
    <enum name="QuoteStatus" encodingType="int8" description="What a mass quote did to one side.">
      <validValue name="INACTIVE">0</validValue>
      <validValue name="UNMODIFIED">1</validValue>
      <validValue name="QTY_REDUCED">2</validValue>
      <validValue name="UPDATED">3</validValue>
      <validValue name="FILLED">4</validValue>
      <validValue name="CANCELED_BY_REQUEST">5</validValue>
      <validValue name="CANCELED_BY_MMP">6</validValue>
      <validValue name="CANCELED_BY_SELF_MATCH">7</validValue>
      <validValue name="SPEED_BUMPED">8</validValue>
    </enum>
    <enum name="MmpTriggerType" encodingType="int8" description="The limit that set off market-maker protection.">
      <validValue name="QUANTITY">0</validValue>
      <validValue name="DELTA">1</validValue>
      <validValue name="VEGA">2</validValue>
    </enum>
    <enum name="PositionMoveRole" encodingType="int8" description="The taker is the liquidated side, and the maker receives the position.">
      <validValue name="TAKER">1</validValue>
      <validValue name="MAKER">2</validValue>
    </enum>
    <enum name="PositionMoveReason" encodingType="int8" description="The liquidity support programme, or automatic deleveraging.">
      <validValue name="LSP">1</validValue>
      <validValue name="ADL">2</validValue>
    </enum>
    <enum name="RejectReason" encodingType="int8" description="Why the session refused a message.">
      <validValue name="INVALID_SCHEMA_ID">1</validValue>
      <validValue name="INVALID_TEMPLATE_ID">2</validValue>
      <validValue name="INVALID_BLOCK_LENGTH">3</validValue>
      <validValue name="INVALID_FIELD_VALUE">4</validValue>
      <validValue name="MESSAGE_DISABLED" sinceVersion="11">5</validValue>
      <validValue name="GATEWAY_NOT_ACTIVE" sinceVersion="14">6</validValue>
      <validValue name="MESSAGE_NOT_PERMITTED" sinceVersion="21">7</validValue>
    </enum>
    <enum name="OrderRejectReason" encodingType="int8" description="Why an order, an amend or one side of a quote was refused.">
      <validValue name="SYSTEM_ERROR">0</validValue>
      <validValue name="INVALID_INSTRUMENT">1</validValue>
      <validValue name="INVALID_FIELD">2</validValue>
      <validValue name="INSUFFICIENT_MARGIN">3</validValue>
      <validValue name="DUPLICATE_CLIENT_ORDER_ID">4</validValue>
      <validValue name="INVALID_QUANTITY">5</validValue>
      <validValue name="INVALID_PRICE">6</validValue>
      <validValue name="NOT_ALLOWED_BY_MARKET_STATE">7</validValue>
      <validValue name="POST_ONLY">8</validValue>
      <validValue name="TOO_MANY_OPEN_ORDERS">9</validValue>
      <validValue name="PERMISSION_ERROR">10</validValue>
      <validValue name="PORTFOLIO_NOT_FOUND">11</validValue>
      <validValue name="ORDER_NOT_FOUND">12</validValue>
      <validValue name="MMP_NOT_CONFIGURED">13</validValue>
      <validValue name="MMP_MAX_QUOTE_QTY_EXCEEDED">14</validValue>
      <validValue name="MMP_GROUP_FROZEN">15</validValue>
      <validValue name="INVALID_MARGIN_MODE">16</validValue>
      <validValue name="IN_LIQUIDATION">17</validValue>
      <validValue name="RISK_CHECK_TIMED_OUT">18</validValue>
      <validValue name="TOO_MANY_PENDING_REPLACES">19</validValue>
      <validValue name="ICEBERG_NOT_ALLOWED">20</validValue>
      <validValue name="INVALID_ALLOCATIONS">21</validValue>
      <validValue name="PRICE_TOO_HIGH">22</validValue>
      <validValue name="PRICE_TOO_LOW">23</validValue>
      <validValue name="PRICE_BAND_UNAVAILABLE">24</validValue>
      <validValue name="RATE_LIMIT">25</validValue>
      <validValue name="PORTFOLIO_LOCKED">26</validValue>
      <validValue name="POSITION_LIMIT_EXCEEDED">27</validValue>
      <validValue name="ORDER_SIZE_LIMIT_EXCEEDED">28</validValue>
      <validValue name="MEMBER_SPEED_BUMP_LIMIT_EXCEEDED" sinceVersion="6">29</validValue>
      <validValue name="MMP_MIN_FREEZE_TIME_NOT_ELAPSED" sinceVersion="15">30</validValue>
      <validValue name="CANCEL_ONLY" sinceVersion="18">31</validValue>
      <validValue name="PORTFOLIO_INSTRUMENT_NOT_ALLOWED" sinceVersion="20">32</validValue>
      <validValue name="MMP_REQUIRED" sinceVersion="21">33</validValue>
      <validValue name="SPEED_BUMPED" sinceVersion="23">34</validValue>
    </enum>
    <enum name="CancelReason" encodingType="int8" description="Why an order was cancelled.">
      <validValue name="UNKNOWN">0</validValue>
      <validValue name="SELF_MATCH_PREVENTION">1</validValue>
      <validValue name="TIME_IN_FORCE">2</validValue>
      <validValue name="ADMIN">3</validValue>
      <validValue name="MM_PROTECTION">4</validValue>
      <validValue name="LIQUIDATION">5</validValue>
      <validValue name="MARKET_STATE_TRANSITION">6</validValue>
      <validValue name="CLIENT_DISCONNECT">7</validValue>
      <validValue name="REDUCE_ONLY">8</validValue>
      <validValue name="DELIVERED">9</validValue>
      <validValue name="SETTLEMENT">10</validValue>
      <validValue name="BOOK_DEACTIVATED">11</validValue>
      <validValue name="BY_REQUEST">12</validValue>
      <validValue name="RISK_CHECK_TIMED_OUT">13</validValue>
      <validValue name="MMP_GROUP_DELETED">14</validValue>
      <validValue name="PORTFOLIO_LOCKED">15</validValue>
      <validValue name="POST_ONLY">16</validValue>
      <validValue name="QTY_TICK_SIZE_RESCALE" sinceVersion="5">17</validValue>
    </enum>
    <enum name="CancelOrderRejectReason" encodingType="int8" description="Why a cancel was refused.">
      <validValue name="ERROR">0</validValue>
      <validValue name="UNKNOWN_ORDER">1</validValue>
      <validValue name="CLIENT_PERMISSION_ERROR">2</validValue>
      <validValue name="NOT_ALLOWED_BY_MARKET_STATE">3</validValue>
      <validValue name="CANCEL_PENDING">4</validValue>
      <validValue name="IN_LIQUIDATION" sinceVersion="2">5</validValue>
      <validValue name="INVALID_INSTRUMENT" sinceVersion="2">6</validValue>
      <validValue name="TIME_IN_FORCE" sinceVersion="9">7</validValue>
      <validValue name="SPEED_BUMP_CONVERTED_TO_IOC" sinceVersion="9">8</validValue>
    </enum>
    <enum name="MassQuoteRejectReason" encodingType="int8" description="Why a whole mass quote was refused.">
      <validValue name="SYSTEM_ERROR">0</validValue>
      <validValue name="INVALID_MMP_GROUP">1</validValue>
      <validValue name="MMP_GROUP_DISABLED">2</validValue>
      <validValue name="MMP_GROUP_FROZEN">3</validValue>
      <validValue name="TOO_MANY_QUOTES">4</validValue>
      <validValue name="INVALID_INSTRUMENT">5</validValue>
      <validValue name="RATE_LIMIT">6</validValue>
      <validValue name="PORTFOLIO_LOCKED">7</validValue>
      <validValue name="DUPLICATE_INSTRUMENT" sinceVersion="4">8</validValue>
      <validValue name="MMP_MIN_FREEZE_TIME_NOT_ELAPSED" sinceVersion="15">9</validValue>
      <validValue name="PORTFOLIO_INSTRUMENT_NOT_ALLOWED" sinceVersion="20">10</validValue>
    </enum>
    <enum name="MassCancelRejectReason" encodingType="int8" description="Why a mass cancel was refused.">
      <validValue name="ERROR">0</validValue>
      <validValue name="INVALID_MMP_GROUP">1</validValue>
      <validValue name="CLIENT_PERMISSION_ERROR">2</validValue>
      <validValue name="NOT_ALLOWED_BY_MARKET_STATE">3</validValue>
    </enum>
    <enum name="MmpStatusRejectReason" encodingType="int8" description="Why an MMP status was not given.">
      <validValue name="SYSTEM_ERROR">0</validValue>
      <validValue name="INVALID_MMP_GROUP">1</validValue>
    </enum>
  </types>

  <sbe:message name="Logon" id="1" description="The first message of a connection. It holds the secret as plain text.">
    <field name="clientId" id="1" type="Text16"/>
    <field name="secret" id="2" type="Text48"/>
    <field name="resetSeqNum" id="3" type="Bool"/>
    <field name="schemaVersion" id="4" type="uint16" sinceVersion="12"/>
    <field name="cancelOnDisconnect" id="5" type="Bool" sinceVersion="13"/>
    <field name="liquidationNotifications" id="6" type="Bool" sinceVersion="22"/>
  </sbe:message>

  <sbe:message name="LogonConf" id="2" description="The logon succeeded.">
    <field name="heartbeatIntervalSeconds" id="1" type="int32"/>
    <field name="schemaVersion" id="2" type="uint16" sinceVersion="12"/>
  </sbe:message>

  <sbe:message name="Logout" id="4" description="Asks to end the session.">
    <data name="reason" id="1" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="LoggedOut" id="5" description="The session is over, or never began.">
    <data name="reason" id="1" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="Heartbeat" id="10" description="Sent when idle, or to answer a TestRequest.">
    <field name="correlationId" id="1" type="int64"/>
  </sbe:message>

  <sbe:message name="TestRequest" id="11" description="Asks for a Heartbeat.">
    <field name="correlationId" id="1" type="int64"/>
  </sbe:message>

  <sbe:message name="ResendRequest" id="20"
               description="Asks for past events again. The end is inclusive; zero means all.">
    <field name="fromSequenceNumber" id="1" type="int64"/>
    <field name="toSequenceNumber" id="2" type="int64"/>
  </sbe:message>

  <sbe:message name="GapFill" id="21" description="Stands for session messages that are not replayed.">
    <field name="newSequenceNumber" id="1" type="int64"/>
  </sbe:message>

  <sbe:message name="Reject" id="30" description="A message was malformed, unknown or not allowed.">
    <field name="refSequenceNumber" id="1" type="int64"/>
    <field name="reason" id="2" type="RejectReason"/>
    <data name="details" id="3" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="NewOrderRequest" id="100" description="Places an order. A null price makes it a market order.">
    <field name="clientOrderId" id="1" type="int64"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64"/>
    <field name="price" id="4" type="Price9"/>
    <field name="quantity" id="5" type="Decimal72"/>
    <field name="showQty" id="6" type="OptionalDecimal72" presence="optional"/>
    <field name="selfMatchPreventionId" id="7" type="int64"/>
    <field name="side" id="8" type="Side"/>
    <field name="timeInForce" id="9" type="int8"/>
    <field name="flags" id="10" type="OrderFlags"/>
    <field name="selfTradingMode" id="11" type="SelfTradingMode"/>
  </sbe:message>

  <sbe:message name="AmendOrderRequest" id="110" description="Changes the price or the size of an order.">
    <field name="clientOrderId" id="1" type="int64"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64"/>
    <field name="price" id="4" type="Price9"/>
    <field name="quantity" id="5" type="Decimal72"/>
    <field name="showQty" id="6" type="OptionalDecimal72" presence="optional"/>
    <field name="flags" id="7" type="ReplaceOrderFlags"/>
  </sbe:message>

  <sbe:message name="CancelOrderRequest" id="120" description="Cancels an order by its client id.">
    <field name="clientOrderId" id="1" type="int64"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64"/>
  </sbe:message>

  <sbe:message name="CancelOrderByIdRequest" id="125" sinceVersion="3" description="Cancels an order by its venue id.">
    <field name="orderId" id="1" type="int64"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64"/>
  </sbe:message>

  <sbe:message name="MassQuoteRequest" id="130"
               description="Replaces the quotes of one MMP group in up to 15 instruments.">
    <field name="quoteId" id="1" type="int64"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="mmpGroupId" id="3" type="int64"/>
    <field name="selfMatchPreventionId" id="4" type="int64"/>
    <field name="flags" id="5" type="MassQuoteFlags"/>
    <group name="quotes" id="6">
      <field name="instrumentId" id="7" type="int64"/>
      <field name="bidPrice" id="8" type="Price9" presence="optional"/>
      <field name="askPrice" id="9" type="Price9" presence="optional"/>
      <field name="bidQty" id="10" type="Decimal72"/>
      <field name="askQty" id="11" type="Decimal72"/>
      <field name="bidFlags" id="12" type="OrderFlags"/>
      <field name="askFlags" id="13" type="OrderFlags"/>
    </group>
  </sbe:message>

  <sbe:message name="MassCancelRequest" id="140"
               description="Cancels the orders of one instrument or one currency pair.">
    <field name="correlationId" id="1" type="int64"/>
    <field name="currencyPairId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64" presence="optional"/>
    <field name="productType" id="4" type="ProductType"/>
    <field name="side" id="5" type="Side"/>
  </sbe:message>

  <sbe:message name="MassQuoteCancelRequest" id="145" description="Cancels the quotes of one MMP group.">
    <field name="correlationId" id="1" type="int64"/>
    <field name="mmpGroupId" id="2" type="int64"/>
    <field name="side" id="3" type="Side"/>
  </sbe:message>

  <sbe:message name="GetMassQuoteMmpStatusRequest" id="155" sinceVersion="10"
               description="Asks whether an MMP group is frozen.">
    <field name="correlationId" id="1" type="int64"/>
    <field name="mmpGroupId" id="2" type="int64"/>
  </sbe:message>

  <sbe:message name="GetOrdersMmpStatusRequest" id="156" sinceVersion="10"
               description="Asks whether the MMP orders of a currency pair are frozen.">
    <field name="correlationId" id="1" type="int64"/>
    <field name="currencyPairId" id="2" type="int64"/>
  </sbe:message>

  <sbe:message name="NewOrderResponse" id="200" description="A new order was accepted, with any immediate fills.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="price" id="7" type="Price9"/>
    <field name="quantity" id="8" type="Decimal72"/>
    <field name="totalFilled" id="9" type="Decimal72"/>
    <field name="visibleQty" id="10" type="Decimal72"/>
    <field name="receiveTime" id="11" type="Timestamp"/>
    <field name="side" id="12" type="Side"/>
    <field name="status" id="13" type="OrderStatus"/>
    <field name="cancelReason" id="14" type="CancelReason"/>
    <field name="flags" id="15" type="OrderFlags" sinceVersion="19"/>
    <group name="fills" id="16">
      <field name="matchId" id="17" type="int64"/>
      <field name="fillPrice" id="18" type="Price9"/>
      <field name="fillQty" id="19" type="Decimal72"/>
    </group>
    <group name="legs" id="20">
      <field name="matchId" id="21" type="int64"/>
      <field name="instrumentId" id="22" type="int64"/>
      <field name="fillPrice" id="23" type="Price9"/>
      <field name="fillQty" id="24" type="Decimal72"/>
      <field name="legSide" id="25" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="NewOrderReject" id="202" description="A new order was refused.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="reason" id="7" type="OrderRejectReason"/>
    <data name="details" id="8" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="AmendOrderResponse" id="210" description="An amend was accepted, with any immediate fills.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="price" id="7" type="Price9"/>
    <field name="quantity" id="8" type="Decimal72"/>
    <field name="totalFilled" id="9" type="Decimal72"/>
    <field name="visibleQty" id="10" type="Decimal72"/>
    <field name="receiveTime" id="11" type="Timestamp"/>
    <field name="status" id="12" type="OrderStatus"/>
    <field name="cancelReason" id="13" type="CancelReason"/>
    <group name="fills" id="14">
      <field name="matchId" id="15" type="int64"/>
      <field name="fillPrice" id="16" type="Price9"/>
      <field name="fillQty" id="17" type="Decimal72"/>
    </group>
    <group name="legs" id="18">
      <field name="matchId" id="19" type="int64"/>
      <field name="instrumentId" id="20" type="int64"/>
      <field name="fillPrice" id="21" type="Price9"/>
      <field name="fillQty" id="22" type="Decimal72"/>
      <field name="legSide" id="23" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="AmendOrderReject" id="212" description="An amend was refused.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="reason" id="7" type="OrderRejectReason"/>
    <data name="details" id="8" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="CancelOrderResponse" id="220" description="An order was cancelled on request.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="receiveTime" id="7" type="Timestamp"/>
    <field name="quantity" id="8" type="Decimal72" sinceVersion="16"/>
    <field name="totalFilled" id="9" type="Decimal72" sinceVersion="16"/>
  </sbe:message>

  <sbe:message name="CancelOrderReject" id="222" description="A cancel was refused.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="orderId" id="5" type="int64" presence="optional"/>
    <field name="instrumentId" id="6" type="int64"/>
    <field name="reason" id="7" type="CancelOrderRejectReason"/>
    <data name="details" id="8" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="MassQuoteResponse" id="230" description="What became of each side of a mass quote.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="quoteId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="mmpGroupId" id="5" type="int64"/>
    <field name="receiveTime" id="6" type="Timestamp"/>
    <group name="quotes" id="7">
      <field name="instrumentId" id="8" type="int64"/>
      <field name="bidOrderId" id="9" type="int64"/>
      <field name="askOrderId" id="10" type="int64"/>
      <field name="bidPrice" id="11" type="Price9"/>
      <field name="askPrice" id="12" type="Price9"/>
      <field name="bidQty" id="13" type="Decimal72"/>
      <field name="askQty" id="14" type="Decimal72"/>
      <field name="bidFilledQty" id="15" type="Decimal72"/>
      <field name="askFilledQty" id="16" type="Decimal72"/>
      <field name="bidStatus" id="17" type="QuoteStatus"/>
      <field name="askStatus" id="18" type="QuoteStatus"/>
      <field name="bidRejectReason" id="19" type="OrderRejectReason"/>
      <field name="askRejectReason" id="20" type="OrderRejectReason"/>
    </group>
    <group name="bidFills" id="21">
      <field name="matchId" id="22" type="int64"/>
      <field name="instrumentId" id="23" type="int64"/>
      <field name="fillPrice" id="24" type="Price9"/>
      <field name="fillQty" id="25" type="Decimal72"/>
    </group>
    <group name="askFills" id="26">
      <field name="matchId" id="27" type="int64"/>
      <field name="instrumentId" id="28" type="int64"/>
      <field name="fillPrice" id="29" type="Price9"/>
      <field name="fillQty" id="30" type="Decimal72"/>
    </group>
    <group name="legs" id="31">
      <field name="matchId" id="32" type="int64"/>
      <field name="instrumentId" id="33" type="int64"/>
      <field name="fillPrice" id="34" type="Price9"/>
      <field name="fillQty" id="35" type="Decimal72"/>
      <field name="legSide" id="36" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="MassQuoteReject" id="232" description="A whole mass quote was refused.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="quoteId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64"/>
    <field name="mmpGroupId" id="5" type="int64"/>
    <field name="reason" id="6" type="MassQuoteRejectReason"/>
    <data name="details" id="7" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="MassCancelResponse" id="240"
               description="A mass cancel is done; OrdersCanceled lists the orders.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="correlationId" id="3" type="int64"/>
    <field name="receiveTime" id="4" type="Timestamp"/>
    <field name="totalOrderCount" id="5" type="int32"/>
  </sbe:message>

  <sbe:message name="MassCancelReject" id="242" description="A mass cancel was refused.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="correlationId" id="3" type="int64"/>
    <field name="reason" id="4" type="MassCancelRejectReason"/>
    <data name="details" id="5" type="AsciiString"/>
  </sbe:message>

  <sbe:message name="GetMassQuoteMmpStatusResponse" id="280" sinceVersion="10" description="The MMP state of a group.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="mmpGroupId" id="3" type="int64"/>
    <field name="frozenUntilTime" id="4" type="Timestamp" presence="optional"/>
  </sbe:message>

  <sbe:message name="GetMassQuoteMmpStatusReject" id="281" sinceVersion="10"
               description="The MMP state of a group could not be given.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="reason" id="3" type="MmpStatusRejectReason"/>
  </sbe:message>

  <sbe:message name="GetOrdersMmpStatusResponse" id="282" sinceVersion="10"
               description="The MMP state of a currency pair.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="currencyPairId" id="3" type="int64"/>
    <field name="frozenUntilTime" id="4" type="Timestamp" presence="optional"/>
  </sbe:message>

  <sbe:message name="GetOrdersMmpStatusReject" id="283" sinceVersion="10"
               description="The MMP state of a currency pair could not be given.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="correlationId" id="2" type="int64"/>
    <field name="reason" id="3" type="MmpStatusRejectReason"/>
  </sbe:message>

  <sbe:message name="OrderFilled" id="300" description="Resting orders traded.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <group name="fills" id="3">
      <field name="clientOrderId" id="4" type="int64"/>
      <field name="orderId" id="5" type="int64"/>
      <field name="instrumentId" id="6" type="int64"/>
      <field name="matchId" id="7" type="int64"/>
      <field name="price" id="8" type="Price9"/>
      <field name="fillQty" id="9" type="Decimal72"/>
      <field name="totalFilled" id="10" type="Decimal72"/>
      <field name="side" id="11" type="Side"/>
      <field name="flags" id="12" type="FillFlags"/>
    </group>
    <group name="legs" id="13">
      <field name="matchId" id="14" type="int64"/>
      <field name="instrumentId" id="15" type="int64"/>
      <field name="price" id="16" type="Price9"/>
      <field name="fillQty" id="17" type="Decimal72"/>
      <field name="legSide" id="18" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="OrdersCanceled" id="310"
               description="Orders left the book other than by a single cancel of this session.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="flags" id="3" type="MultiPartEventFlags"/>
    <group name="orders" id="4">
      <field name="clientOrderId" id="5" type="int64"/>
      <field name="orderId" id="6" type="int64"/>
      <field name="instrumentId" id="7" type="int64"/>
      <field name="totalFilled" id="8" type="Decimal72"/>
      <field name="cancelReason" id="9" type="CancelReason"/>
      <field name="flags" id="10" type="CancelFlags"/>
    </group>
  </sbe:message>

  <sbe:message name="OrderPlaced" id="312" description="An order has left the speed bump.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="clientOrderId" id="3" type="int64"/>
    <field name="orderId" id="4" type="int64"/>
    <field name="instrumentId" id="5" type="int64"/>
    <field name="price" id="6" type="Price9"/>
    <field name="quantity" id="7" type="Decimal72"/>
    <field name="totalFilled" id="8" type="Decimal72"/>
    <field name="visibleQty" id="9" type="Decimal72"/>
    <field name="status" id="10" type="OrderStatus"/>
    <field name="cancelReason" id="11" type="CancelReason"/>
    <field name="padding3" id="12" type="Padding3" sinceVersion="8"/>
    <field name="correlationId" id="13" type="int64" sinceVersion="8"/>
    <group name="fills" id="14">
      <field name="matchId" id="15" type="int64"/>
      <field name="fillPrice" id="16" type="Price9"/>
      <field name="fillQty" id="17" type="Decimal72"/>
    </group>
    <group name="legs" id="18">
      <field name="matchId" id="19" type="int64"/>
      <field name="instrumentId" id="20" type="int64"/>
      <field name="fillPrice" id="21" type="Price9"/>
      <field name="fillQty" id="22" type="Decimal72"/>
      <field name="legSide" id="23" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="MassQuoteOrdersPlaced" id="314" description="Quotes have left the speed bump.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="mmpGroupId" id="3" type="int64"/>
    <group name="orders" id="4">
      <field name="clientOrderId" id="5" type="int64"/>
      <field name="orderId" id="6" type="int64"/>
      <field name="instrumentId" id="7" type="int64"/>
      <field name="price" id="8" type="Price9"/>
      <field name="quantity" id="9" type="Decimal72"/>
      <field name="totalFilled" id="10" type="Decimal72"/>
      <field name="visibleQty" id="11" type="Decimal72"/>
      <field name="side" id="12" type="Side"/>
      <field name="status" id="13" type="OrderStatus"/>
      <field name="cancelReason" id="14" type="CancelReason"/>
    </group>
    <group name="fills" id="15">
      <field name="matchId" id="16" type="int64"/>
      <field name="orderId" id="17" type="int64"/>
      <field name="fillPrice" id="18" type="Price9"/>
      <field name="fillQty" id="19" type="Decimal72"/>
    </group>
    <group name="legs" id="20">
      <field name="matchId" id="21" type="int64"/>
      <field name="instrumentId" id="22" type="int64"/>
      <field name="fillPrice" id="23" type="Price9"/>
      <field name="fillQty" id="24" type="Decimal72"/>
      <field name="legSide" id="25" type="Side"/>
    </group>
  </sbe:message>

  <sbe:message name="MassQuoteMmpTriggered" id="320" description="Market-maker protection froze a group.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="mmpGroupId" id="3" type="int64"/>
    <field name="frozenUntil" id="4" type="Timestamp"/>
    <field name="quantityLevel" id="5" type="double"/>
    <field name="vegaLevel" id="6" type="double"/>
    <field name="deltaLevel" id="7" type="double"/>
    <field name="trigger" id="8" type="MmpTriggerType"/>
  </sbe:message>

  <sbe:message name="OrdersMmpTriggered" id="322" description="Market-maker protection froze a currency pair.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="currencyPairId" id="3" type="int64"/>
    <field name="frozenUntil" id="4" type="Timestamp"/>
    <field name="quantityLevel" id="5" type="double"/>
    <field name="vegaLevel" id="6" type="double"/>
    <field name="deltaLevel" id="7" type="double"/>
    <field name="trigger" id="8" type="MmpTriggerType"/>
  </sbe:message>

  <sbe:message name="MassQuoteMmpUnfrozen" id="324"
               description="A group may quote again. The correlation id is null if the timer ran out.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="mmpGroupId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64" presence="optional"/>
  </sbe:message>

  <sbe:message name="OrdersMmpUnfrozen" id="326"
               description="A currency pair may trade again. The correlation id is null if the timer ran out.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="currencyPairId" id="3" type="int64"/>
    <field name="correlationId" id="4" type="int64" presence="optional"/>
  </sbe:message>

  <sbe:message name="PositionMoved" id="330" sinceVersion="22"
               description="A liquidation or deleveraging moved a position.">
    <field name="timestamp" id="1" type="Timestamp"/>
    <field name="execId" id="2" type="int64"/>
    <field name="instrumentId" id="3" type="int64"/>
    <field name="matchId" id="4" type="int64"/>
    <field name="price" id="5" type="Price9"/>
    <field name="quantity" id="6" type="Decimal72"/>
    <field name="side" id="7" type="Side"/>
    <field name="role" id="8" type="PositionMoveRole"/>
    <field name="reason" id="9" type="PositionMoveReason"/>
  </sbe:message>
</sbe:messageSchema>
