<?xml version="1.0" encoding="UTF-8"?>
<!--
  Deribit Starbase market data, wire version 2. This is spinfeed's description of the format, not Deribit's file.

  A datagram is one PacketHeader, then messages that each begin with a MessageFrame. The standard
  messageHeader is never sent, so the size of a root block follows from the template and the version.
-->
<sbe:messageSchema xmlns:sbe="http://fixprotocol.io/2016/sbe" package="starbase_market_data" id="2102" version="2"
                   xmlns:x="urn:spinfeed:sbe" byteOrder="littleEndian" description="Deribit Starbase market data">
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

    <set name="PacketType" encodingType="uint16" description="A retransmit reject has no bit set.">
      <choice name="incremental">0</choice>
      <choice name="snapshot">1</choice>
      <choice name="retransmit">2</choice>
    </set>
    <composite name="PacketHeader" description="Opens every datagram.">
      <type name="sendingTime" primitiveType="int64"/>
      <type name="seqNum" primitiveType="int64" description="Of the first message; in a heartbeat, of the next."/>
      <type name="channelId" primitiveType="int32"/>
      <ref name="packetType" type="PacketType"/>
      <type name="messageCount" primitiveType="uint16" description="Zero in a heartbeat."/>
    </composite>
    <set name="TransactionFlags" encodingType="uint16">
      <choice name="start">0</choice>
      <choice name="end">1</choice>
    </set>
    <composite name="MessageFrame" description="Opens every message.">
      <type name="messageLength" primitiveType="uint16" description="Counts this header and any padding."/>
      <type name="templateId" primitiveType="uint16"/>
      <type name="version" primitiveType="uint16"/>
      <ref name="flags" type="TransactionFlags"/>
      <type name="transactTime" primitiveType="int64"/>
    </composite>

    <type name="Timestamp" primitiveType="int64" semanticType="UTCTimestamp" description="Nanoseconds since the Unix epoch."/>
    <type name="Price9" primitiveType="int64" x:exponent="-9" description="A price in units of 10^-9."/>
    <type name="Quantity" primitiveType="int64" description="A mantissa at the instrument's quantityExponent."/>
    <type name="Text8" primitiveType="char" length="8"/>
    <type name="Text40" primitiveType="char" length="40"/>
    <type name="Text64" primitiveType="char" length="64"/>
    <type name="Text128" primitiveType="char" length="128"/>

    <enum name="InstrumentType" encodingType="int8">
      <validValue name="PERP_FUTURE">0</validValue>
      <validValue name="OPTION">1</validValue>
      <validValue name="SPOT">2</validValue>
      <validValue name="FUTURE_COMBO">3</validValue>
      <validValue name="OPTION_COMBO">4</validValue>
      <validValue name="DATED_FUTURE">5</validValue>
    </enum>
    <enum name="InstrumentStatus" encodingType="int8">
      <validValue name="OPEN">0</validValue>
      <validValue name="INACTIVE">1</validValue>
      <validValue name="SETTLEMENT">2</validValue>
      <validValue name="DELIVERED">3</validValue>
      <validValue name="LOCKED">4</validValue>
      <validValue name="HALTED">5</validValue>
    </enum>
    <enum name="RetransmitRejectReason" encodingType="int8">
      <validValue name="SEQ_TOO_LOW">1</validValue>
      <validValue name="SEQ_TOO_HIGH">2</validValue>
      <validValue name="RATE_LIMIT_EXCEEDED">3</validValue>
      <validValue name="OTHER_ERROR">4</validValue>
    </enum>
    <set name="InstrumentFlags" encodingType="uint8">
      <choice name="isReversed">0</choice>
      <choice name="isPutOption">1</choice>
      <choice name="isPerpetual">2</choice>
    </set>
    <set name="TradeFlags" encodingType="uint32">
      <choice name="isSell">0</choice>
      <choice name="isLiquidation">1</choice>
      <choice name="wasDelayed">2</choice>
    </set>
  </types>

  <sbe:message name="InstrumentDefinition" id="10" description="A new or changed instrument.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="name" id="2" type="Text128"/>
    <field name="indexId" id="3" type="int64"/>
    <field name="underlying" id="4" type="Text64"/>
    <field name="quantityAsset" id="5" type="Text8"/>
    <field name="priceAsset" id="6" type="Text8"/>
    <field name="expiryTime" id="7" type="Timestamp" presence="optional"/>
    <field name="strikePrice" id="8" type="Price9" presence="optional"/>
    <field name="minOrderQuantity" id="9" type="Quantity"/>
    <field name="tickSize" id="10" type="Price9"/>
    <field name="quantityExponent" id="11" type="int8"/>
    <field name="type" id="12" type="InstrumentType"/>
    <field name="flags" id="13" type="InstrumentFlags"/>
    <field name="status" id="14" type="InstrumentStatus"/>
    <group name="largeTickSizes" id="15">
      <field name="largeTickSize" id="16" type="Price9"/>
      <field name="thresholdPrice" id="17" type="Price9"/>
    </group>
    <group name="legs" id="18">
      <field name="legInstrumentId" id="19" type="int64"/>
      <field name="ratio" id="20" type="int8"/>
    </group>
  </sbe:message>

  <sbe:message name="IndexDefinition" id="11" description="A new or changed price index.">
    <field name="indexId" id="1" type="int64"/>
    <field name="name" id="2" type="Text128"/>
  </sbe:message>

  <sbe:message name="IndexInfo" id="12" description="The price of an index.">
    <field name="indexId" id="1" type="int64"/>
    <field name="indexPrice" id="2" type="Price9"/>
  </sbe:message>

  <sbe:message name="InstrumentInfo" id="14" description="Price band and mark price.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="minSellPrice" id="2" type="Price9"/>
    <field name="maxBuyPrice" id="3" type="Price9"/>
    <field name="markPrice" id="4" type="Price9"/>
  </sbe:message>

  <sbe:message name="InstrumentRef" id="15" description="Funding, settlement prices and open interest.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="currentFunding" id="2" type="double" presence="optional"/>
    <field name="funding8h" id="3" type="double" presence="optional"/>
    <field name="estimatedDeliveryPrice" id="4" type="Price9" presence="optional"/>
    <field name="deliveryPrice" id="5" type="Price9" presence="optional"/>
    <field name="settlementPrice" id="6" type="Price9" presence="optional"/>
    <field name="openInterest" id="7" type="double" presence="optional"/>
  </sbe:message>

  <sbe:message name="InstrumentStatusUpdate" id="16" description="A change of trading status.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="tradingStatus" id="2" type="InstrumentStatus"/>
  </sbe:message>

  <sbe:message name="BidPut" id="20" description="Adds a bid, or replaces the one with this id.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="quantityMantissa" id="3" type="Quantity"/>
    <field name="price" id="4" type="Price9"/>
    <field name="sortOrderId" id="5" type="int64"/>
  </sbe:message>

  <sbe:message name="AskPut" id="21" description="Adds an ask, or replaces the one with this id.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="quantityMantissa" id="3" type="Quantity"/>
    <field name="price" id="4" type="Price9"/>
    <field name="sortOrderId" id="5" type="int64"/>
  </sbe:message>

  <sbe:message name="BidQtyReduced" id="22" description="What remains of a bid, which keeps its place.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="quantityMantissa" id="3" type="Quantity"/>
  </sbe:message>

  <sbe:message name="AskQtyReduced" id="23" description="What remains of an ask, which keeps its place.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="quantityMantissa" id="3" type="Quantity"/>
  </sbe:message>

  <sbe:message name="BidDelete" id="24" description="Removes a bid.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
  </sbe:message>

  <sbe:message name="AskDelete" id="25" description="Removes an ask.">
    <field name="orderId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
  </sbe:message>

  <sbe:message name="TradeSummary" id="30" description="The totals of one incoming order; its trades follow.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="takerOrderId" id="2" type="int64"/>
    <field name="totalFilledMantissa" id="3" type="Quantity"/>
    <field name="deepestPrice" id="4" type="Price9"/>
    <field name="markPrice" id="5" type="Price9"/>
    <field name="indexPrice" id="6" type="Price9"/>
    <field name="tradeCount" id="7" type="int32"/>
    <field name="takerFlags" id="8" type="TradeFlags"/>
  </sbe:message>

  <sbe:message name="Trade" id="31" description="One fill.">
    <field name="matchId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="makerOrderId" id="3" type="int64" presence="optional"/>
    <field name="fillQtyMantissa" id="4" type="Quantity"/>
    <field name="fillPrice" id="5" type="Price9"/>
    <field name="makerFlags" id="6" type="TradeFlags"/>
  </sbe:message>

  <sbe:message name="BlockTrade" id="33" description="One fill of a trade made off the book.">
    <field name="matchId" id="1" type="int64"/>
    <field name="instrumentId" id="2" type="int64"/>
    <field name="blockTradeId" id="3" type="int64"/>
    <field name="blockRfqId" id="4" type="int64" presence="optional"/>
    <field name="fillQtyMantissa" id="5" type="Quantity"/>
    <field name="fillPrice" id="6" type="Price9"/>
    <field name="markPrice" id="7" type="Price9"/>
    <field name="indexPrice" id="8" type="Price9"/>
    <field name="impliedVolatility" id="9" type="double" presence="optional"/>
    <field name="takerFlags" id="10" type="TradeFlags"/>
    <field name="numberOfLegs" id="11" type="uint16"/>
    <field name="padding2" id="12" type="int16" sinceVersion="2"/>
    <field name="executionTimestamp" id="13" type="Timestamp" presence="optional" sinceVersion="2"/>
  </sbe:message>

  <sbe:message name="SnapshotHeader" id="100" description="Opens one instrument's snapshot.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="incrementalTimestamp" id="2" type="Timestamp"/>
    <field name="incrementalSeqNum" id="3" type="int64"/>
  </sbe:message>

  <sbe:message name="SnapshotTrailer" id="101" description="Closes one instrument's snapshot.">
    <field name="instrumentId" id="1" type="int64"/>
    <field name="timestamp" id="2" type="Timestamp"/>
    <field name="incrementSeqNum" id="3" type="int64"/>
  </sbe:message>

  <sbe:message name="EndOfCycle" id="119" description="Closes a snapshot cycle.">
    <field name="activeInstrumentCount" id="1" type="int32"/>
  </sbe:message>

  <sbe:message name="RetransmitRequest" id="200" description="Asks the gateway for missed messages. Sent without padding.">
    <field name="beginSeqNum" id="1" type="int64"/>
    <field name="messageCount" id="2" type="uint8"/>
  </sbe:message>

  <sbe:message name="RetransmitReject" id="202" description="The gateway declines a request.">
    <field name="retryDelayNanos" id="1" type="int64"/>
    <field name="details" id="2" type="Text40"/>
    <field name="reason" id="3" type="RetransmitRejectReason"/>
  </sbe:message>
</sbe:messageSchema>
