// Shows each trade in one instrument against the book, and stands aside whenever there is no true book.
//
//     c++ -std=c++17 -O2 -I src/client/c docs/examples/strategy.cpp -o strategy && ./strategy BTCUSDT [SOCKET]

#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>

#include "spinfeed.h"

static std::string text(int64_t mantissa, int8_t exponent) {
    char buffer[SPINFEED_DECIMAL_BYTES];
    return spinfeed_to_text(mantissa, exponent, buffer);
}

static void watch(const std::string &symbol, const char *socket) {
    auto options = spinfeed_default_options();
    options.books = true;
    spinfeed_client feed;
    if (spinfeed_attach(&feed, socket, &options) != SPINFEED_OK)
        throw std::runtime_error(spinfeed_error_text(&feed));
    const std::unique_ptr<spinfeed_client, void (*)(spinfeed_client *)> attached(&feed, spinfeed_detach);

    spinfeed_instrument instrument;
    if (!spinfeed_find(&feed, symbol.c_str(), &instrument))
        throw std::runtime_error("the engine has no instrument " + symbol);
    std::cout << "watching " << symbol << ", tick " << text(instrument.tick_size, instrument.price_exponent)
              << std::endl;

    for (bool was_trading = false;;) {
        spinfeed_record record;
        const auto event = spinfeed_poll(&feed, &record);
        if (event == SPINFEED_ENDED) return;
        if (event == SPINFEED_CRASHED) throw std::runtime_error("the engine crashed");

        // After a venue's fault, an overrun or a stall there is no book, so one test covers them all.
        const auto *book = spinfeed_get_book(&feed, instrument.id);
        const auto bid = book ? spinfeed_book_level(book, SPINFEED_BUY, 0) : spinfeed_level{};
        const auto ask = book ? spinfeed_book_level(book, SPINFEED_SELL, 0) : spinfeed_level{};
        const bool trading = bid.qty != 0 && ask.qty != 0;
        if (trading != was_trading) std::cout << (trading ? "trading" : "standing aside") << std::endl;
        was_trading = trading;

        if (!trading || event != SPINFEED_RECORD) continue;
        if (record.kind != SPINFEED_KIND_TRADE || record.instrument != instrument.id) continue;
        std::cout << (record.trade.aggressor == SPINFEED_BUY ? "buy " : "sell ")
                  << text(record.trade.qty, record.qty_exponent) << " at "
                  << text(record.trade.price, record.price_exponent) << ", book "
                  << text(bid.price, book->price_exponent) << " / " << text(ask.price, book->price_exponent)
                  << std::endl;
    }
}

int main(int argc, char **argv) try {
    if (argc < 2) throw std::runtime_error("usage: strategy SYMBOL [SOCKET]");
    watch(argv[1], argv[2]);
} catch (const std::exception &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
