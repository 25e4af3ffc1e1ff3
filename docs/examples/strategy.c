/* Shows each trade in one instrument against the book, and stands aside whenever there is no true book.
 *
 *     cc -std=c11 -O2 -I src/client/c docs/examples/strategy.c -o strategy && ./strategy BTCUSDT [SOCKET] */

#include "spinfeed.h"

/* The exact value, in a buffer that lasts to the end of the block. */
#define TEXT(mantissa, exponent) spinfeed_to_text(mantissa, exponent, (char[SPINFEED_DECIMAL_BYTES]){0})

static int fail(const char *why) {
    fprintf(stderr, "%s\n", why);
    return 1;
}

static int watch(spinfeed_client *feed, const char *symbol) {
    spinfeed_instrument instrument;
    if (!spinfeed_find(feed, symbol, &instrument)) return fail("the engine has no instrument of that name");
    printf("watching %.128s, tick %s\n", instrument.symbol, TEXT(instrument.tick_size, instrument.price_exponent));

    for (bool was_trading = false;;) {
        spinfeed_record record;
        spinfeed_event event = spinfeed_poll(feed, &record);
        if (event == SPINFEED_ENDED) return 0;
        if (event == SPINFEED_CRASHED) return fail("the engine crashed");

        /* After a venue's fault, an overrun or a stall there is no book, so one test covers them all. */
        const spinfeed_book *book = spinfeed_get_book(feed, instrument.id);
        bool trading = book && spinfeed_book_depth(book, SPINFEED_BUY) && spinfeed_book_depth(book, SPINFEED_SELL);
        if (trading != was_trading) puts(trading ? "trading" : "standing aside");
        was_trading = trading;

        if (!trading || event != SPINFEED_RECORD) continue;
        if (record.kind != SPINFEED_KIND_TRADE || record.instrument != instrument.id) continue;
        printf("%s %s at %s, book %s / %s\n", record.trade.aggressor == SPINFEED_BUY ? "buy" : "sell",
               TEXT(record.trade.qty, record.qty_exponent), TEXT(record.trade.price, record.price_exponent),
               TEXT(spinfeed_book_level(book, SPINFEED_BUY, 0).price, book->price_exponent),
               TEXT(spinfeed_book_level(book, SPINFEED_SELL, 0).price, book->price_exponent));
    }
}

int main(int argc, char **argv) {
    if (argc < 2) return fail("usage: strategy SYMBOL [SOCKET]");
    setvbuf(stdout, NULL, _IOLBF, 0);
    spinfeed_options options = spinfeed_default_options();
    options.books = true;
    spinfeed_client feed;
    if (spinfeed_attach(&feed, argv[2], &options) != SPINFEED_OK) return fail(spinfeed_error_text(&feed));
    int status = watch(&feed, argv[1]);
    spinfeed_detach(&feed);
    return status;
}
