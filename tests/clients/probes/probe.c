/* Prints what transcript.rs does, through the header, as C or as C++. It follows engines until one ends cleanly.
 * Usage: probe SOCKET STALL_AFTER_MS WAIT_MS */

#include "spinfeed.h"

static spinfeed_client feed;

static void integer(int64_t value) {
    if (value == SPINFEED_NULL) printf(" -");
    else printf(" %" PRId64, value);
}

static void decimal(int64_t mantissa, int8_t exponent) {
    char text[SPINFEED_DECIMAL_BYTES];
    printf(" %s", mantissa == SPINFEED_NULL ? "-" : spinfeed_to_text(mantissa, exponent, text));
}

static void bits(double value) {
    uint64_t word;
    memcpy(&word, &value, sizeof word);
    if (value != value) printf(" -");
    else printf(" %" PRIu64, word);
}

/* These take their exponents from whatever `it` points to. */
#define PRICE(value) decimal(value, it->price_exponent)
#define QTY(value) decimal(value, it->qty_exponent)
#define LEVEL(level) (PRICE((level).price), QTY((level).qty))

static void show_quote(const spinfeed_record *it) {
    integer(it->bbo.update_id);
    if (it->bbo.bid.qty) LEVEL(it->bbo.bid);
    else printf(" -");
    if (it->bbo.ask.qty) LEVEL(it->bbo.ask);
    else printf(" -");
}

static void show_body(const spinfeed_record *it) {
    switch (it->kind) {
    case SPINFEED_KIND_STATUS:
        printf(" %d %d %" PRIu64, it->status.state, it->status.reason, it->status.missed);
        break;
    case SPINFEED_KIND_BBO:
        show_quote(it);
        break;
    case SPINFEED_KIND_TRADE:
        integer(it->trade.trade_id), LEVEL(it->trade), integer(it->trade.aggressor), integer(it->trade.flags);
        integer(it->trade.transact_ns), integer(it->trade.maker_order_id), integer(it->trade.taker_order_id);
        bits(spinfeed_to_double(it->trade.price, it->price_exponent));
        break;
    case SPINFEED_KIND_DEPTH:
    case SPINFEED_KIND_DEPTH20:
        integer(it->depth.update_id), printf(" bids");
        for (int at = 0; at < it->depth.bid_count; at++) LEVEL(it->depth.levels[at]);
        printf(" asks");
        for (int at = 0; at < it->depth.ask_count; at++) LEVEL(it->depth.levels[it->depth.bid_count + at]);
        printf(" to");
        for (int side = SPINFEED_BUY; side <= SPINFEED_SELL; side++)
            PRICE(spinfeed_depth_complete_to(&it->depth, side));
        break;
    case SPINFEED_KIND_ORDER:
        integer(it->order.order_id), LEVEL(it->order), integer(it->order.side), integer(it->order.action);
        integer(it->order.priority), integer(it->order.update_id);
        break;
    case SPINFEED_KIND_TRADE_SUMMARY: {
        const spinfeed_trade_summary *sum = &it->trade_summary;
        integer(sum->taker_order_id), PRICE(sum->deepest_price), QTY(sum->qty), integer(sum->aggressor);
        integer(sum->flags), integer(sum->trade_count), PRICE(sum->mark_price), PRICE(sum->index_price);
        break;
    }
    case SPINFEED_KIND_BLOCK_TRADE: {
        const spinfeed_block_trade *block = &it->block_trade;
        integer(block->trade_id), LEVEL(*block), integer(block->aggressor), integer(block->flags);
        integer(block->leg_count), PRICE(block->mark_price), PRICE(block->index_price);
        integer(block->block_trade_id), integer(block->block_rfq_id), bits(block->implied_volatility);
        integer(block->executed_ns);
        break;
    }
    case SPINFEED_KIND_INDEX_PRICE:
        PRICE(it->index_price.price);
        break;
    case SPINFEED_KIND_MARK:
        PRICE(it->mark.mark_price), PRICE(it->mark.min_sell_price), PRICE(it->mark.max_buy_price);
        break;
    case SPINFEED_KIND_REFERENCE:
        bits(it->reference.current_funding), bits(it->reference.funding_8h);
        PRICE(it->reference.estimated_delivery_price), PRICE(it->reference.delivery_price);
        PRICE(it->reference.settlement_price), bits(it->reference.open_interest);
        break;
    default:
        printf(" -");
    }
}

static void show_book(uint32_t id) {
    const spinfeed_book *it = spinfeed_get_book(&feed, id);
    printf(it ? "book" : "book -");
    if (it) integer(it->update_id), integer(it->event_ns);
    for (int side = SPINFEED_BUY; it && side <= SPINFEED_SELL; side++) {
        printf(side == SPINFEED_BUY ? " bids" : " asks");
        for (size_t at = 0; at < spinfeed_book_depth(it, side); at++) LEVEL(spinfeed_book_level(it, side, at));
    }
    if (it) printf(" to");
    for (int side = SPINFEED_BUY; it && side <= SPINFEED_SELL; side++) PRICE(spinfeed_book_complete_to(it, side));
    puts("");
}

static void show_definition(const spinfeed_instrument *it) {
    char lower[sizeof it->symbol + 1] = {0};
    for (size_t at = 0; at < sizeof it->symbol; at++)
        lower[at] = (char)(it->symbol[at] >= 'A' && it->symbol[at] <= 'Z' ? it->symbol[at] + 32 : it->symbol[at]);
    spinfeed_instrument found;
    if (!spinfeed_find(&feed, lower, &found)) abort();
    printf("instrument %u %u %d %d %d", found.id, it->id, it->venue, it->instrument_class, it->flags);
    integer(it->venue_id), integer(it->index_venue_id), PRICE(it->tick_size), QTY(it->step_size);
    PRICE(it->strike), integer(it->expiry_ns);
    printf(" %.128s %.64s %.32s %.32s %.24s legs", it->symbol, it->underlying, it->qty_asset, it->price_asset,
           it->trading_status);
    for (int at = 0; at < it->leg_count; at++) integer(it->legs[at].venue_id), integer(it->legs[at].ratio);
    printf(" bands");
    for (int at = 0; at < it->tick_band_count; at++)
        PRICE(it->tick_bands[at].from_price), PRICE(it->tick_bands[at].tick_size);
}

static bool begin_cell(const char *name, int state, const uint64_t *seq) {
    if (state == SPINFEED_STATE_UNKNOWN) printf("\n%s -", name);
    else printf("\n%s %d %" PRIu64, name, state, *seq);
    return state != SPINFEED_STATE_UNKNOWN;
}

static void show_tables(void) {
    for (uint32_t id = 0; id < spinfeed_instrument_count(&feed); id++) {
        spinfeed_instrument instrument;
        spinfeed_record cell;
        spinfeed_top top, *it = &top;
        if (!spinfeed_get_instrument(&feed, id, &instrument)) continue;
        show_definition(&instrument);
        if (begin_cell("status", spinfeed_latest_status(&feed, id, &cell), &cell.seq)) integer(cell.status.reason);
        if (begin_cell("quote", spinfeed_latest_quote(&feed, id, &cell), &cell.seq)) show_quote(&cell);
        if (begin_cell("top", spinfeed_latest_top(&feed, id, &top), &top.seq)) {
            integer(top.update_id), integer(top.event_ns), printf(" bids");
            for (int at = 0; at < top.bid_count; at++) LEVEL(top.bids[at]);
            printf(" asks");
            for (int at = 0; at < top.ask_count; at++) LEVEL(top.asks[at]);
        }
        if (begin_cell("mark", spinfeed_latest_mark(&feed, id, &cell), &cell.seq)) show_body(&cell);
        if (begin_cell("reference", spinfeed_latest_reference(&feed, id, &cell), &cell.seq)) show_body(&cell);
        if (begin_cell("index", spinfeed_latest_index_price(&feed, id, &cell), &cell.seq)) show_body(&cell);
        puts("");
        show_book(id);
    }
}

static void show_record(const spinfeed_record *it) {
    printf("%" PRIu64 " %d %d %u", it->seq, it->kind, it->flags, it->instrument);
    integer(it->event_ns), integer(it->recv_ns), integer(it->publish_ns), show_body(it), puts("");
    if (it->kind == SPINFEED_KIND_STATUS || it->kind == SPINFEED_KIND_DEPTH) show_book(it->instrument);
}

static spinfeed_event follow(void) {
    printf("attached %" PRIu64 " %" PRIu64 "\n", spinfeed_epoch(&feed), spinfeed_ring_slots(&feed));
    for (;;) {
        spinfeed_record record;
        spinfeed_event event = spinfeed_poll(&feed, &record);
        if (event == SPINFEED_IDLE) fflush(stdout), poll(NULL, 0, 1);
        if (event == SPINFEED_RECORD) record.kind > SPINFEED_KIND_OVERRUN ? show_tables() : show_record(&record);
        if (event == SPINFEED_OVERRUN)
            printf("overrun %" PRIu64 " %" PRIu64 "\n", record.overrun.lost, spinfeed_position(&feed));
        if (event == SPINFEED_STALLED) puts("stalled"), show_tables();
        if (event < SPINFEED_ENDED) continue;
        puts(event == SPINFEED_ENDED ? "ended" : "crashed"), show_tables(), fflush(stdout);
        return spinfeed_poll(&feed, &record);
    }
}

int main(int argc, char **argv) {
    if (argc != 4) return 100;
    spinfeed_options options = spinfeed_default_options();
    options.from_oldest = options.books = true;
    options.stall_after_ms = atoi(argv[2]);
    options.wait_ms = atoi(argv[3]);
    for (;;) {
        spinfeed_error error = spinfeed_attach(&feed, *argv[1] ? argv[1] : NULL, &options);
        if (error != SPINFEED_OK) return fputs(spinfeed_error_text(&feed), stderr), (int)error;
        spinfeed_event end = follow();
        spinfeed_detach(&feed);
        if (end == SPINFEED_ENDED) return 0;
    }
}
