/* spinfeed.h: reads a spinfeed engine's ring from C11 or C++17, on 64-bit Linux with GCC or Clang.
 * Copy this file into your project. There is nothing to link.
 *
 *     spinfeed_client feed;
 *     spinfeed_record record;
 *     if (spinfeed_attach(&feed, NULL, NULL) != SPINFEED_OK) return puts(spinfeed_error_text(&feed));
 *     for (spinfeed_event event; (event = spinfeed_poll(&feed, &record)) < SPINFEED_ENDED;)
 *         if (event == SPINFEED_RECORD && record.kind == SPINFEED_KIND_TRADE)
 *             printf("%f\n", spinfeed_to_double(record.trade.price, record.price_exponent));
 *     spinfeed_detach(&feed);
 *
 * The file has three parts: the shared layout, the interface, and its implementation. Names that end in an
 * underscore are private. A client belongs to one thread at a time. */

#ifndef SPINFEED_H
#define SPINFEED_H

#if !defined(__linux__) || !defined(__LP64__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "spinfeed.h needs 64-bit little-endian Linux"
#endif

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

/* ---- Layout. A price is mantissa x 10^price_exponent, and a quantity likewise. ---- */

/* An absent integer or price. An absent double is NaN. */
#define SPINFEED_NULL INT64_MIN
/* In place of an instrument id: every instrument. */
#define SPINFEED_ALL UINT32_MAX

/* Later engines may add codes to any of these lists. Skip the kinds that you do not know. */
enum {
    SPINFEED_KIND_INSTRUMENT = 1, /* a new or changed definition: see spinfeed_get_instrument */
    SPINFEED_KIND_STATUS = 2,
    SPINFEED_KIND_BBO = 3,
    SPINFEED_KIND_TRADE = 4,
    SPINFEED_KIND_DEPTH = 5,
    SPINFEED_KIND_DEPTH20 = 6, /* the venue's own top 20, in `depth`; it does not change the book */
    SPINFEED_KIND_ORDER = 7,
    SPINFEED_KIND_TRADE_SUMMARY = 8,
    SPINFEED_KIND_BLOCK_TRADE = 9,
    SPINFEED_KIND_INDEX_PRICE = 10,
    SPINFEED_KIND_MARK = 11,
    SPINFEED_KIND_REFERENCE = 12,
    SPINFEED_KIND_OVERRUN = 13
};

enum {
    SPINFEED_FLAG_FIRST = 1, /* of an event that may span records */
    SPINFEED_FLAG_LAST = 2,
    SPINFEED_FLAG_SNAPSHOT = 4, /* the event replaces the book */
    SPINFEED_FLAG_REFRESH = 8,  /* a live book, repeated because some reader asked */
    SPINFEED_FLAG_END_OF_TRANSACTION = 16
};

/* Trade only on LIVE. */
enum {
    SPINFEED_STATE_UNKNOWN = 0,
    SPINFEED_STATE_SYNCING = 1,
    SPINFEED_STATE_LIVE = 2,
    SPINFEED_STATE_STALE = 3,
    SPINFEED_STATE_CLOSED = 4 /* halted, delivered, delisted or unsubscribed; it has no book */
};

enum {
    SPINFEED_REASON_STARTING = 1,
    SPINFEED_REASON_SYNCHRONIZED = 2,
    SPINFEED_REASON_DISCONNECTED = 3,
    SPINFEED_REASON_GAP = 4,
    SPINFEED_REASON_TRADE_GAP = 5,
    SPINFEED_REASON_SILENCE = 6,
    SPINFEED_REASON_CROSSED = 7,
    SPINFEED_REASON_EXPONENT_CHANGED = 8,
    SPINFEED_REASON_MISMATCH = 9,
    SPINFEED_REASON_UNDECODABLE = 10,
    SPINFEED_REASON_CAPACITY = 11,
    SPINFEED_REASON_RESTART = 12,
    SPINFEED_REASON_RECOVERED = 13,
    SPINFEED_REASON_OUT_OF_RANGE = 14,
    SPINFEED_REASON_REFUSED = 15,
    SPINFEED_REASON_UPSTREAM = 16,
    SPINFEED_REASON_RESYNCHRONIZING = 17,
    SPINFEED_REASON_LAGGING = 18,
    SPINFEED_REASON_HALTED = 19,
    SPINFEED_REASON_DELISTED = 20,
    SPINFEED_REASON_UNSUBSCRIBED = 21
};

enum { SPINFEED_BUY = 1, SPINFEED_SELL = 2 };
enum { SPINFEED_TRADE_LIQUIDATION = 1, SPINFEED_TRADE_DELAYED = 2 };
enum { SPINFEED_ACTION_PUT = 1, SPINFEED_ACTION_REDUCE = 2, SPINFEED_ACTION_DELETE = 3, SPINFEED_ACTION_CLEAR = 4 };
enum { SPINFEED_VENUE_BINANCE = 1, SPINFEED_VENUE_STARBASE = 2 };

enum {
    SPINFEED_CLASS_SPOT = 1,
    SPINFEED_CLASS_PERPETUAL = 2,
    SPINFEED_CLASS_FUTURE = 3,
    SPINFEED_CLASS_OPTION = 4,
    SPINFEED_CLASS_FUTURE_COMBO = 5,
    SPINFEED_CLASS_OPTION_COMBO = 6,
    SPINFEED_CLASS_INDEX = 7
};

enum { SPINFEED_INSTRUMENT_INVERSE = 1, SPINFEED_INSTRUMENT_PUT = 2, SPINFEED_INSTRUMENT_TRUNCATED = 4 };

/* A quantity of 0 is an empty side in a quote, and a removed level in a change. */
typedef struct {
    int64_t price, qty;
} spinfeed_level;

typedef struct {
    uint8_t state, reason, reserved_[6];
    uint64_t missed;
} spinfeed_status;

typedef struct {
    int64_t update_id;
    spinfeed_level bid, ask;
} spinfeed_bbo;

typedef struct {
    int64_t trade_id, price, qty;
    uint8_t aggressor, flags, reserved_[6];
    int64_t transact_ns, maker_order_id, taker_order_id;
} spinfeed_trade;

/* Part of an event: `bid_count` bids, then `ask_count` asks. spinfeed_poll sees to it that they fit. */
typedef struct {
    int64_t update_id;
    uint8_t bid_count, ask_count, bits_[2];
    uint32_t part;
    spinfeed_level levels[4];
} spinfeed_depth;

typedef struct {
    int64_t order_id, price, qty;
    uint8_t side, action, reserved_[6];
    int64_t priority, update_id;
} spinfeed_order;

typedef struct {
    int64_t taker_order_id, deepest_price, qty;
    uint8_t aggressor, flags, reserved_[2];
    uint32_t trade_count;
    int64_t mark_price, index_price;
} spinfeed_trade_summary;

typedef struct {
    int64_t trade_id, price, qty;
    uint8_t aggressor, flags, reserved_[2];
    uint32_t leg_count;
    int64_t mark_price, index_price, block_trade_id, block_rfq_id;
    double implied_volatility;
    int64_t executed_ns;
} spinfeed_block_trade;

typedef struct {
    int64_t price;
} spinfeed_index_price;

typedef struct {
    int64_t mark_price, min_sell_price, max_buy_price;
} spinfeed_mark;

typedef struct {
    double current_funding, funding_8h;
    int64_t estimated_delivery_price, delivery_price, settlement_price;
    double open_interest;
} spinfeed_reference;

typedef struct {
    uint64_t lost;
} spinfeed_overrun;

/* One ring slot. Times are nanoseconds since the Unix epoch. `kind` says which member of the union to read. */
typedef struct {
    uint64_t seq;
    uint8_t kind, flags;
    int8_t price_exponent, qty_exponent;
    uint32_t instrument;
    int64_t event_ns, recv_ns, publish_ns;
    union {
        uint64_t body[11];
        spinfeed_status status;
        spinfeed_bbo bbo;
        spinfeed_trade trade;
        spinfeed_depth depth;
        spinfeed_order order;
        spinfeed_trade_summary trade_summary;
        spinfeed_block_trade block_trade;
        spinfeed_index_price index_price;
        spinfeed_mark mark;
        spinfeed_reference reference;
        spinfeed_overrun overrun;
    };
} spinfeed_record;

/* The best ten levels a side, best first, as of the record `seq`. */
typedef struct {
    uint64_t stamp_;
    uint8_t reserved_[2];
    int8_t price_exponent, qty_exponent;
    uint32_t instrument;
    int64_t event_ns, recv_ns;
    uint64_t seq;
    int64_t update_id;
    uint8_t bid_count, ask_count, reserved2_[14];
    spinfeed_level bids[10], asks[10];
} spinfeed_top;

typedef struct {
    int64_t venue_id, ratio;
} spinfeed_leg;

typedef struct {
    int64_t from_price, tick_size;
} spinfeed_tick_band;

/* A definition. Texts are UTF-8, and have no NUL if they fill their field: print a symbol with "%.128s". */
typedef struct {
    uint32_t id;
    uint8_t venue, instrument_class, flags, reserved_;
    int64_t venue_id, index_venue_id, tick_size, step_size, strike, expiry_ns;
    int8_t price_exponent, qty_exponent;
    uint8_t leg_count, tick_band_count, reserved2_[4];
    char symbol[128], underlying[64], qty_asset[32], price_asset[32], trading_status[24];
    spinfeed_leg legs[4];
    spinfeed_tick_band tick_bands[7];
    uint8_t reserved3_[8];
} spinfeed_instrument;

static_assert(sizeof(spinfeed_record) == 128 && sizeof(spinfeed_top) == 384 && sizeof(spinfeed_instrument) == 528,
              "these structures need natural alignment and no packing");

/* ---- Interface ---- */

typedef struct spinfeed_client spinfeed_client;

/* Start from spinfeed_default_options(), since later releases may add members. */
typedef struct {
    bool from_oldest;       /* begin with the oldest record in the ring, not with the next to be published */
    bool books;             /* keep a full book for each instrument: see spinfeed_get_book */
    bool passive;           /* for a reader of the tables alone: a replay does not wait for it */
    int64_t wait_ms;        /* for an engine to appear: 5000. Negative waits for ever */
    int64_t stall_after_ms; /* of silence from the engine's heartbeat: 1000. Negative is never */
} spinfeed_options;

typedef enum {
    SPINFEED_OK,
    SPINFEED_NO_ENGINE,
    SPINFEED_DENIED,
    SPINFEED_TOO_MANY_READERS,
    SPINFEED_NO_ANSWER,
    SPINFEED_FAILED
} spinfeed_error;

/* What a poll found. SPINFEED_ENDED and above are final, and later polls say the same. */
typedef enum {
    SPINFEED_RECORD,  /* the next record */
    SPINFEED_IDLE,    /* nothing yet */
    SPINFEED_OVERRUN, /* exactly record.overrun.lost records were lost; books are withheld until they recover */
    SPINFEED_STALLED, /* the engine's loop has stopped; reported once a stall, and books are withheld meanwhile */
    SPINFEED_ENDED,   /* every record has been read, and the engine shut down on purpose */
    SPINFEED_CRASHED  /* every record has been read, and the engine was killed or failed */
} spinfeed_event;

typedef struct {
    spinfeed_level *levels;
    size_t count, capacity;
} spinfeed_levels_;

/* A full price-level book. It changes a whole event at a time. */
typedef struct {
    int64_t update_id, event_ns;
    int8_t price_exponent, qty_exponent;
    spinfeed_levels_ sides_[2]; /* best last, where most changes fall */
    int64_t complete_to_[2];
} spinfeed_book;

static inline spinfeed_options spinfeed_default_options(void);
/* A NULL path is the engine's default socket, and NULL options are the defaults. After a failure there is
 * nothing to release. To read the next engine, detach and attach again; instrument ids may differ then. */
static inline spinfeed_error spinfeed_attach(spinfeed_client *client, const char *path,
                                             const spinfeed_options *options);
/* Why attaching failed, and the remedy. */
static inline const char *spinfeed_error_text(const spinfeed_client *client);
/* Releases everything. Harmless after a failed attach, or a second time. */
static inline void spinfeed_detach(spinfeed_client *client);

/* Never waits, and with a healthy live engine makes no system call. `record` means something only after
 * SPINFEED_RECORD and SPINFEED_OVERRUN. Kept books are up to date on return. */
static inline spinfeed_event spinfeed_poll(spinfeed_client *client, spinfeed_record *record);

/* The book as of the last record polled if it is in sync, and otherwise NULL. It is valid until the next
 * poll. After a late start, an overrun or a fault it comes back by itself. It needs options.books. */
static inline const spinfeed_book *spinfeed_get_book(const spinfeed_client *client, uint32_t instrument);
/* The number of levels on the side SPINFEED_BUY or SPINFEED_SELL. */
static inline size_t spinfeed_book_depth(const spinfeed_book *book, int side);
/* The level `index` places from the best. Beyond the last, its quantity is 0. */
static inline spinfeed_level spinfeed_book_level(const spinfeed_book *book, int side, size_t index);
/* The worst price up to which every level of the side is known, or SPINFEED_NULL if all are. Beyond it, the
 * venue may have levels that the book lacks. */
static inline int64_t spinfeed_book_complete_to(const spinfeed_book *book, int side);
/* The same from the first record of a snapshot, for a reader that keeps its own books. It holds until the next
 * snapshot that the reader applies. Other records always give SPINFEED_NULL. */
static inline int64_t spinfeed_depth_complete_to(const spinfeed_depth *depth, int side);
/* Ask for snapshots in the ring, for a reader that keeps its own books. `instrument` may be SPINFEED_ALL. */
static inline void spinfeed_request_books(spinfeed_client *client, uint32_t instrument);
static inline void spinfeed_request_orders(spinfeed_client *client, uint32_t instrument);

/* The latest values, whatever the reader's position. Each returns the state that the value was read in:
 * SPINFEED_STATE_LIVE only if the instrument is live and the engine is running, and SPINFEED_STATE_UNKNOWN,
 * with nothing of use in the output, if there is no such value. */
static inline int spinfeed_latest_status(const spinfeed_client *client, uint32_t instrument,
                                         spinfeed_record *status);
static inline int spinfeed_latest_quote(const spinfeed_client *client, uint32_t instrument, spinfeed_record *quote);
static inline int spinfeed_latest_top(const spinfeed_client *client, uint32_t instrument, spinfeed_top *top);
static inline int spinfeed_latest_mark(const spinfeed_client *client, uint32_t instrument, spinfeed_record *mark);
static inline int spinfeed_latest_reference(const spinfeed_client *client, uint32_t instrument,
                                            spinfeed_record *reference);
static inline int spinfeed_latest_index_price(const spinfeed_client *client, uint32_t index,
                                              spinfeed_record *price);

/* Ids run from 0 to below this count, which may grow during the day. */
static inline uint32_t spinfeed_instrument_count(const spinfeed_client *client);
static inline bool spinfeed_get_instrument(const spinfeed_client *client, uint32_t id, spinfeed_instrument *found);
/* By symbol, in any ASCII case. It searches the table, so keep the id. A symbol can be listed again under a new
 * id: this finds the instrument that is not closed, or else the newest, so call it again once yours has closed. */
static inline bool spinfeed_find(const spinfeed_client *client, const char *symbol, spinfeed_instrument *found);

/* The sequence number of the next record to read. */
static inline uint64_t spinfeed_position(const spinfeed_client *client);
/* How many records are waiting. At spinfeed_ring_slots the reader is overrun. */
static inline uint64_t spinfeed_backlog(const spinfeed_client *client);
static inline uint64_t spinfeed_ring_slots(const spinfeed_client *client);
/* When the engine started, in nanoseconds since the Unix epoch. It tells one engine from the next. */
static inline uint64_t spinfeed_epoch(const spinfeed_client *client);
/* The age of the engine's heartbeat. While it runs, a few milliseconds at most. */
static inline uint64_t spinfeed_heartbeat_age_ns(const spinfeed_client *client);

/* The nearest double to mantissa x 10^exponent, ties to even (unless you compile with -ffast-math). */
static inline double spinfeed_to_double(int64_t mantissa, int8_t exponent);
/* The exact value in plain notation, such as "61680.01000000". Returns `text`. */
#define SPINFEED_DECIMAL_BYTES 152
static inline const char *spinfeed_to_text(int64_t mantissa, int8_t exponent, char text[SPINFEED_DECIMAL_BYTES]);

/* ---- Implementation ---- */

/* Strict ISO C hides these from the system's headers, and a feature macro here could come too late. */
#ifndef CLOCK_MONOTONIC
extern int clock_gettime(int clock, struct timespec *now);
#endif
#ifndef MREMAP_MAYMOVE
extern void *mremap(void *address, size_t bytes, size_t new_bytes, int flags, ...);
#endif
enum {
    SPINFEED_CLOCK_ = 1,        /* CLOCK_MONOTONIC */
    SPINFEED_COARSE_CLOCK_ = 6, /* CLOCK_MONOTONIC_COARSE: a few nanoseconds a reading */
    SPINFEED_MAY_MOVE_ = 1,     /* MREMAP_MAYMOVE */
    SPINFEED_PEERCRED_ = 17,
    SPINFEED_GET_SEALS_ = 1034,
    SPINFEED_SEAL_SHRINK_ = 2
};

/* Positions count 64-bit words: first in the header, then in an instrument's entry. */
enum {
    SPINFEED_VERSION_AT_ = 1,
    SPINFEED_FLAGS_AT_ = 2,
    SPINFEED_EPOCH_AT_ = 3,
    SPINFEED_GEOMETRY_AT_ = 5,
    SPINFEED_HEAD_AT_ = 16,
    SPINFEED_HEARTBEAT_AT_ = 32,
    SPINFEED_CLOSED_AT_ = 33,
    SPINFEED_INSTRUMENT_COUNT_AT_ = 48,
    SPINFEED_HEADER_WORDS_ = 512,
    SPINFEED_STATUS_AT_ = 0,
    SPINFEED_QUOTE_AT_ = 16,
    SPINFEED_TOP_AT_ = 32,
    SPINFEED_DEFINITION_AT_ = 80,
    SPINFEED_MIN_ENTRY_WORDS_ = 160, /* an earlier engine's entries end here */
    SPINFEED_MARK_AT_ = 160,
    SPINFEED_REFERENCE_AT_ = 176,
    SPINFEED_INDEX_PRICE_AT_ = 192,
    SPINFEED_RECORD_WORDS_ = 16
};

/* In a depth record's bits: in place of a level, it has the prices at which the complete part ends. */
enum { SPINFEED_HOLDS_RANGE_ = 1 };

/* Control messages. */
enum {
    SPINFEED_ATTACH_ = 1,
    SPINFEED_BOOKS_ = 2,
    SPINFEED_POSITION_ = 3,
    SPINFEED_ATTACHED_ = 129,
    SPINFEED_FULL_ = 130
};

typedef struct {
    char magic[4];
    uint16_t version, code;
    uint64_t argument;
} spinfeed_message_;

#define SPINFEED_LEVELS_ (UINT64_C(1) << 32)
#define SPINFEED_ORDERS_ (UINT64_C(1) << 33)
#define SPINFEED_BUSY_ (UINT64_C(1) << 63)
#define SPINFEED_MS_ UINT64_C(1000000)
#define SPINFEED_HOT_ static inline __attribute__((always_inline))
#define SPINFEED_COLD_ static __attribute__((cold, noinline, unused))

/* One instrument's book, and the event being assembled for it. */
typedef struct {
    spinfeed_book book;
    spinfeed_levels_ pending[2];
    int64_t pending_complete_to[2];
    uint8_t state;
    bool in_sync; /* a whole snapshot and every change since have been applied */
    bool assembling;
} spinfeed_tracker_;

/* Every member is private. */
struct spinfeed_client {
    const uint64_t *ring_;
    uint64_t slot_mask_, next_seq_;
    uint64_t report_at_seq_; /* to a writer that waits for its readers; never, for a live engine */
    uint64_t check_at_ns_;
    spinfeed_event health_; /* IDLE while the engine runs */
    bool keeps_books_;
    spinfeed_tracker_ **trackers_; /* by id; only open instruments have one */
    size_t tracker_count_;
    const uint64_t *segment_, *entries_;
    size_t segment_bytes_, entry_words_, instrument_capacity_;
    uint64_t stall_after_ns_, reported_seq_, unsent_request_;
    int socket_;
    char error_[320];
};

/* -- Shared memory. Every word is read as an atomic, since a plain copy that races is undefined behaviour. -- */

SPINFEED_HOT_ uint64_t spinfeed_load_(const uint64_t *word) { return __atomic_load_n(word, __ATOMIC_RELAXED); }

SPINFEED_HOT_ uint64_t spinfeed_header_(const spinfeed_client *client, size_t at) {
    return __atomic_load_n(client->segment_ + at, __ATOMIC_ACQUIRE);
}

/* Copies a cell whose first word was just seen to be `stamp`. False means that a write got in the way. */
SPINFEED_HOT_ bool spinfeed_copy_(const uint64_t *cell, uint64_t stamp, void *copy, size_t words) {
    __atomic_thread_fence(__ATOMIC_ACQUIRE); /* pairs with the writer's release of the stamp */
    memcpy(copy, &stamp, 8);
#pragma GCC unroll 15
    for (size_t index = 1; index < words; index++) {
        uint64_t word = spinfeed_load_(cell + index);
        memcpy((char *)copy + 8 * index, &word, 8);
    }
    __atomic_thread_fence(__ATOMIC_ACQUIRE); /* pairs with the writer's fence after a busy stamp */
    return spinfeed_load_(cell) == stamp;
}

SPINFEED_HOT_ const uint64_t *spinfeed_next_slot_(const spinfeed_client *client) {
    return client->ring_ + (client->next_seq_ & client->slot_mask_) * SPINFEED_RECORD_WORDS_;
}

SPINFEED_HOT_ bool spinfeed_is_unwritten_(uint64_t stamp, uint64_t seq) {
    return stamp != seq && (stamp & ~SPINFEED_BUSY_) <= seq;
}

static inline uint64_t spinfeed_head_(const spinfeed_client *client) {
    uint64_t head = spinfeed_header_(client, SPINFEED_HEAD_AT_);
    return head ? head : 1;
}

static inline uint64_t spinfeed_now_ns_(int clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 * SPINFEED_MS_ + (uint64_t)now.tv_nsec;
}

static inline uint64_t spinfeed_heartbeat_age_at_(const spinfeed_client *client, uint64_t now_ns) {
    uint64_t beat_ns = spinfeed_header_(client, SPINFEED_HEARTBEAT_AT_);
    return now_ns > beat_ns ? now_ns - beat_ns : 0;
}

static inline uint64_t spinfeed_position(const spinfeed_client *client) { return client->next_seq_; }
static inline uint64_t spinfeed_ring_slots(const spinfeed_client *client) { return client->slot_mask_ + 1; }
static inline uint64_t spinfeed_epoch(const spinfeed_client *client) {
    return spinfeed_header_(client, SPINFEED_EPOCH_AT_);
}

static inline uint64_t spinfeed_backlog(const spinfeed_client *client) {
    uint64_t head = spinfeed_head_(client);
    return head > client->next_seq_ ? head - client->next_seq_ : 0;
}

static inline uint64_t spinfeed_heartbeat_age_ns(const spinfeed_client *client) {
    return spinfeed_heartbeat_age_at_(client, spinfeed_now_ns_(SPINFEED_CLOCK_));
}

/* -- The control socket -- */

/* Never waits. A message this short goes whole or not at all. */
static inline bool spinfeed_send_(const spinfeed_client *client, uint16_t code, uint64_t argument) {
    spinfeed_message_ message = {{'S', 'P', 'I', 'N'}, 1, code, argument};
    return send(client->socket_, &message, sizeof message, MSG_NOSIGNAL | MSG_DONTWAIT) > 0;
}

/* A request that finds the socket full is kept for later. Two such become one for every instrument. */
static inline void spinfeed_request_(spinfeed_client *client, uint64_t request) {
    uint64_t unsent = client->unsent_request_;
    if (unsent && unsent != request) request |= unsent | SPINFEED_ALL;
    client->unsent_request_ = spinfeed_send_(client, SPINFEED_BOOKS_, request) ? 0 : request;
}

static inline void spinfeed_request_books(spinfeed_client *client, uint32_t instrument) {
    spinfeed_request_(client, SPINFEED_LEVELS_ | instrument);
}

static inline void spinfeed_request_orders(spinfeed_client *client, uint32_t instrument) {
    spinfeed_request_(client, SPINFEED_ORDERS_ | instrument);
}

SPINFEED_COLD_ void spinfeed_report_position_(spinfeed_client *client) {
    if (spinfeed_send_(client, SPINFEED_POSITION_, client->next_seq_)) client->reported_seq_ = client->next_seq_;
    client->report_at_seq_ = client->next_seq_ + (spinfeed_ring_slots(client) + 7) / 8;
}

/* ENDED, CRASHED or IDLE. Only a late heartbeat makes it ask the kernel. */
static inline spinfeed_event spinfeed_end_(const spinfeed_client *client, uint64_t now_ns) {
    if (client->health_ >= SPINFEED_ENDED) return client->health_;
    bool gone = false;
    if (spinfeed_heartbeat_age_at_(client, now_ns) > 20 * SPINFEED_MS_) {
        spinfeed_message_ ignored;
        ssize_t length = recv(client->socket_, &ignored, sizeof ignored, MSG_DONTWAIT);
        gone = length == 0 || (length < 0 && errno != EAGAIN && errno != EINTR);
    }
    /* In this order: a clean writer sets its flag and then closes the socket. */
    if (spinfeed_header_(client, SPINFEED_CLOSED_AT_)) return SPINFEED_ENDED;
    return gone ? SPINFEED_CRASHED : SPINFEED_IDLE;
}

/* -- Books. If memory runs out, the book concerned is withheld until its next snapshot. -- */

static inline bool spinfeed_insert_(spinfeed_levels_ *list, size_t at, spinfeed_level level) {
    if (list->count == list->capacity) {
        size_t capacity = list->capacity ? 2 * list->capacity : 64;
        void *grown = realloc(list->levels, capacity * sizeof level);
        if (!grown) return false;
        list->levels = (spinfeed_level *)grown;
        list->capacity = capacity;
    }
    memmove(list->levels + at + 1, list->levels + at, (list->count++ - at) * sizeof level);
    list->levels[at] = level;
    return true;
}

/* Sets the quantity at a price. With `keep_old`, a level that is there stays, and a zero is stored like any other.
 */
static inline bool spinfeed_set_(spinfeed_levels_ *side, bool asks, spinfeed_level level, bool keep_old) {
    size_t at = 0;
    for (size_t end = side->count; at < end;) {
        size_t middle = at + (end - at) / 2;
        int64_t price = side->levels[middle].price;
        if (asks ? price > level.price : price < level.price) at = middle + 1;
        else end = middle;
    }
    if (at == side->count || side->levels[at].price != level.price)
        return (level.qty == 0 && !keep_old) || spinfeed_insert_(side, at, level);
    if (keep_old) return true;
    if (level.qty != 0) side->levels[at] = level;
    else memmove(side->levels + at, side->levels + at + 1, (--side->count - at) * sizeof level);
    return true;
}

/* Snapshots come best first, so going backwards only ever appends. Of two levels at one price the later counts. */
static inline bool spinfeed_replace_(spinfeed_levels_ *side, bool asks, const spinfeed_levels_ *snapshot) {
    side->count = 0;
    for (size_t index = snapshot->count; index > 0; index--)
        if (!spinfeed_set_(side, asks, snapshot->levels[index - 1], true)) return false;
    size_t kept = 0;
    for (size_t index = 0; index < side->count; index++)
        if (side->levels[index].qty != 0) side->levels[kept++] = side->levels[index];
    side->count = kept;
    return true;
}

static inline int64_t spinfeed_depth_complete_to(const spinfeed_depth *depth, int side) {
    if (!(depth->bits_[0] & SPINFEED_HOLDS_RANGE_)) return SPINFEED_NULL;
    return side == SPINFEED_SELL ? depth->levels[0].qty : depth->levels[0].price;
}

static inline void spinfeed_begin_depth_(spinfeed_tracker_ *tracker, const spinfeed_record *first) {
    /* The previous event never ended, so the book has missed its changes. */
    if (tracker->assembling) tracker->in_sync = false;
    if (first->flags & SPINFEED_FLAG_REFRESH) {
        tracker->assembling = !tracker->in_sync;
    } else if (first->flags & SPINFEED_FLAG_SNAPSHOT) {
        /* A live book stands until the last record replaces it, as it does during a change. */
        if (tracker->state != SPINFEED_STATE_LIVE) tracker->in_sync = false;
        tracker->assembling = true;
    } else {
        if (tracker->book.price_exponent != first->price_exponent ||
            tracker->book.qty_exponent != first->qty_exponent)
            tracker->in_sync = false;
        tracker->assembling = tracker->in_sync;
    }
    tracker->pending[0].count = tracker->pending[1].count = 0;
    tracker->pending_complete_to[0] = spinfeed_depth_complete_to(&first->depth, SPINFEED_BUY);
    tracker->pending_complete_to[1] = spinfeed_depth_complete_to(&first->depth, SPINFEED_SELL);
}

static inline void spinfeed_commit_depth_(spinfeed_tracker_ *tracker, const spinfeed_record *last) {
    spinfeed_book *book = &tracker->book;
    tracker->in_sync = tracker->assembling = false;
    for (size_t side = 0; side < 2; side++) {
        const spinfeed_levels_ *pending = &tracker->pending[side];
        if (last->flags & SPINFEED_FLAG_SNAPSHOT) {
            if (!spinfeed_replace_(&book->sides_[side], side == 1, pending)) return;
            book->complete_to_[side] = tracker->pending_complete_to[side];
            continue;
        }
        for (size_t index = 0; index < pending->count; index++)
            if (!spinfeed_set_(&book->sides_[side], side == 1, pending->levels[index], false)) return;
    }
    book->price_exponent = last->price_exponent;
    book->qty_exponent = last->qty_exponent;
    book->update_id = last->depth.update_id;
    book->event_ns = last->event_ns;
    tracker->in_sync = true;
}

static inline void spinfeed_apply_depth_(spinfeed_tracker_ *tracker, const spinfeed_record *record) {
    const spinfeed_depth *depth = &record->depth;
    if (record->flags & SPINFEED_FLAG_FIRST) spinfeed_begin_depth_(tracker, record);
    for (int index = 0; tracker->assembling && index < depth->bid_count + depth->ask_count; index++) {
        spinfeed_levels_ *pending = &tracker->pending[index >= depth->bid_count];
        if (!spinfeed_insert_(pending, pending->count, depth->levels[index]))
            tracker->in_sync = tracker->assembling = false;
    }
    if (tracker->assembling && (record->flags & SPINFEED_FLAG_LAST)) spinfeed_commit_depth_(tracker, record);
}

SPINFEED_COLD_ spinfeed_tracker_ *spinfeed_add_tracker_(spinfeed_client *client, size_t id) {
    if (id >= client->instrument_capacity_) return NULL;
    if (id >= client->tracker_count_) {
        size_t count = 2 * id + 1;
        void *grown = realloc(client->trackers_, count * sizeof *client->trackers_);
        if (!grown) return NULL;
        client->trackers_ = (spinfeed_tracker_ **)grown;
        while (client->tracker_count_ < count) client->trackers_[client->tracker_count_++] = NULL;
    }
    spinfeed_tracker_ *tracker = (spinfeed_tracker_ *)calloc(1, sizeof *tracker);
    if (tracker) tracker->book.complete_to_[0] = tracker->book.complete_to_[1] = SPINFEED_NULL;
    return client->trackers_[id] = tracker;
}

static inline spinfeed_tracker_ *spinfeed_tracker_of_(const spinfeed_client *client, size_t id) {
    return id < client->tracker_count_ ? client->trackers_[id] : NULL;
}

SPINFEED_COLD_ void spinfeed_free_tracker_(spinfeed_client *client, size_t id) {
    spinfeed_tracker_ *tracker = spinfeed_tracker_of_(client, id);
    if (!tracker) return;
    for (size_t side = 0; side < 2; side++) {
        free(tracker->book.sides_[side].levels);
        free(tracker->pending[side].levels);
    }
    free(tracker);
    client->trackers_[id] = NULL;
}

static inline void spinfeed_track_(spinfeed_client *client, const spinfeed_record *record) {
    const int repeated = SPINFEED_FLAG_REFRESH | SPINFEED_FLAG_FIRST;
    uint8_t kind = record->kind;
    if (kind != SPINFEED_KIND_STATUS && kind != SPINFEED_KIND_DEPTH && kind != SPINFEED_KIND_ORDER) return;
    if (kind == SPINFEED_KIND_STATUS && record->status.state == SPINFEED_STATE_CLOSED) {
        spinfeed_free_tracker_(client, record->instrument);
        return;
    }
    spinfeed_tracker_ *tracker = spinfeed_tracker_of_(client, record->instrument);
    if (!tracker && !(tracker = spinfeed_add_tracker_(client, record->instrument))) return;
    /* Only a live book is refreshed, which is how a late reader learns the state. */
    if ((record->flags & repeated) == repeated) tracker->state = SPINFEED_STATE_LIVE;
    if (kind == SPINFEED_KIND_STATUS) tracker->state = record->status.state;
    if (kind == SPINFEED_KIND_DEPTH) spinfeed_apply_depth_(tracker, record);
}

static inline const spinfeed_book *spinfeed_get_book(const spinfeed_client *client, uint32_t instrument) {
    const spinfeed_tracker_ *tracker = spinfeed_tracker_of_(client, instrument);
    if (client->health_ != SPINFEED_IDLE || !tracker) return NULL;
    return tracker->state == SPINFEED_STATE_LIVE && tracker->in_sync ? &tracker->book : NULL;
}

static inline size_t spinfeed_book_depth(const spinfeed_book *book, int side) {
    return book->sides_[side == SPINFEED_SELL].count;
}

static inline spinfeed_level spinfeed_book_level(const spinfeed_book *book, int side, size_t index) {
    const spinfeed_levels_ *list = &book->sides_[side == SPINFEED_SELL];
    const spinfeed_level none = {0, 0};
    return index < list->count ? list->levels[list->count - 1 - index] : none;
}

static inline int64_t spinfeed_book_complete_to(const spinfeed_book *book, int side) {
    return book->complete_to_[side == SPINFEED_SELL];
}

/* -- Polling -- */

static inline bool spinfeed_is_closed_(const spinfeed_client *client, uint32_t id);

SPINFEED_COLD_ spinfeed_event spinfeed_overrun_(spinfeed_client *client) {
    for (uint32_t id = 0; id < client->tracker_count_; id++) {
        spinfeed_tracker_ *tracker = client->trackers_[id];
        if (!tracker) continue;
        tracker->state = SPINFEED_STATE_UNKNOWN;
        tracker->in_sync = tracker->assembling = false;
        /* Its closing may have been among the records lost. */
        if (spinfeed_is_closed_(client, id)) spinfeed_free_tracker_(client, id);
    }
    if (client->keeps_books_) spinfeed_request_books(client, SPINFEED_ALL);
    return SPINFEED_OVERRUN;
}

/* Resumes half a ring behind the writer. Further back, the reader would be lapped again at once. */
SPINFEED_COLD_ spinfeed_event spinfeed_lapped_(spinfeed_client *client, spinfeed_record *record) {
    uint64_t slots = spinfeed_ring_slots(client), backlog = spinfeed_backlog(client);
    memset(record, 0, sizeof *record);
    record->kind = SPINFEED_KIND_OVERRUN;
    record->flags = SPINFEED_FLAG_FIRST | SPINFEED_FLAG_LAST;
    record->instrument = SPINFEED_ALL;
    record->overrun.lost = (backlog > slots ? backlog : slots) - slots / 2;
    client->next_seq_ += record->overrun.lost;
    return spinfeed_overrun_(client);
}

SPINFEED_COLD_ spinfeed_event spinfeed_check_writer_(spinfeed_client *client, uint64_t now_ns) {
    spinfeed_event end = spinfeed_end_(client, now_ns), before = client->health_;
    if (end != SPINFEED_IDLE) {
        /* The last records may have landed since the ring was found empty. */
        if (!spinfeed_is_unwritten_(spinfeed_load_(spinfeed_next_slot_(client)), client->next_seq_))
            return SPINFEED_IDLE;
        return client->health_ = end;
    }
    client->check_at_ns_ = now_ns + 2 * SPINFEED_MS_;
    if (client->unsent_request_) spinfeed_request_(client, client->unsent_request_);
    if (client->report_at_seq_ != UINT64_MAX && client->reported_seq_ != client->next_seq_)
        spinfeed_report_position_(client);
    client->health_ =
        spinfeed_heartbeat_age_at_(client, now_ns) > client->stall_after_ns_ ? SPINFEED_STALLED : SPINFEED_IDLE;
    return before == SPINFEED_STALLED ? SPINFEED_IDLE : client->health_;
}

SPINFEED_HOT_ spinfeed_event spinfeed_poll(spinfeed_client *client, spinfeed_record *record) {
    const uint64_t *slot = spinfeed_next_slot_(client);
    __builtin_prefetch(slot + SPINFEED_RECORD_WORDS_ - 1); /* its second cache line, to spare a second trip */
    uint64_t seq = client->next_seq_, stamp = spinfeed_load_(slot);
    if (spinfeed_is_unwritten_(stamp, seq)) {
        uint64_t now_ns = spinfeed_now_ns_(SPINFEED_COARSE_CLOCK_);
        return now_ns < client->check_at_ns_ ? SPINFEED_IDLE : spinfeed_check_writer_(client, now_ns);
    }
    if (stamp != seq || !spinfeed_copy_(slot, seq, record, SPINFEED_RECORD_WORDS_))
        return spinfeed_lapped_(client, record);

    client->next_seq_ = seq + 1;
    if (client->health_ == SPINFEED_STALLED) client->health_ = SPINFEED_IDLE;
    if (client->next_seq_ >= client->report_at_seq_) spinfeed_report_position_(client);
    if (record->kind == SPINFEED_KIND_OVERRUN) return spinfeed_overrun_(client);
    if (record->kind == SPINFEED_KIND_DEPTH || record->kind == SPINFEED_KIND_DEPTH20) {
        /* A record may have come from a file or the network, and its counts index an array. */
        spinfeed_depth *depth = &record->depth;
        if (depth->bid_count > 4) depth->bid_count = 4;
        if (depth->ask_count > 4 - depth->bid_count) depth->ask_count = (uint8_t)(4 - depth->bid_count);
    }
    if (client->keeps_books_) spinfeed_track_(client, record);
    return SPINFEED_RECORD;
}

/* -- The tables -- */

/* A whole copy of a cell. False if it was never written, or if its writer stopped halfway a second ago. */
SPINFEED_HOT_ bool spinfeed_cell_(const spinfeed_client *client, uint32_t id, size_t at, void *copy, size_t bytes) {
    /* Even to read an entry that is not listed would take memory. */
    if (id >= spinfeed_instrument_count(client) || at + bytes / 8 > client->entry_words_) return false;
    const uint64_t *cell = client->entries_ + id * client->entry_words_ + at;
    for (uint64_t tries = 0;; tries++) {
        uint64_t stamp = spinfeed_load_(cell);
        if (stamp == 0) return false;
        if (!(stamp & SPINFEED_BUSY_) && spinfeed_copy_(cell, stamp, copy, bytes / 8)) return true;
        if (tries < 1000) continue;
        if (spinfeed_heartbeat_age_ns(client) > 1000 * SPINFEED_MS_) return false;
        sched_yield();
    }
}

/* Reads a value between two equal readings of the status, so that the state is the one it was read in. */
SPINFEED_HOT_ int spinfeed_latest_(const spinfeed_client *client, uint32_t id, size_t at, void *copy,
                                   size_t bytes) {
    spinfeed_record status;
    uint64_t before, seq = spinfeed_cell_(client, id, SPINFEED_STATUS_AT_, &status, sizeof status) ? status.seq : 0;
    do {
        if (!spinfeed_cell_(client, id, at, copy, bytes)) return SPINFEED_STATE_UNKNOWN;
        before = seq;
        seq = spinfeed_cell_(client, id, SPINFEED_STATUS_AT_, &status, sizeof status) ? status.seq : 0;
    } while (seq != before);
    int state = seq ? (int)status.status.state : (int)SPINFEED_STATE_SYNCING;
    uint64_t now_ns = spinfeed_now_ns_(SPINFEED_COARSE_CLOCK_);
    if (spinfeed_heartbeat_age_at_(client, now_ns) > client->stall_after_ns_ ||
        spinfeed_end_(client, now_ns) != SPINFEED_IDLE)
        return SPINFEED_STATE_STALE;
    return state;
}

static inline int spinfeed_latest_status(const spinfeed_client *client, uint32_t instrument,
                                         spinfeed_record *status) {
    return spinfeed_latest_(client, instrument, SPINFEED_STATUS_AT_, status, sizeof *status);
}

static inline int spinfeed_latest_quote(const spinfeed_client *client, uint32_t instrument,
                                        spinfeed_record *quote) {
    return spinfeed_latest_(client, instrument, SPINFEED_QUOTE_AT_, quote, sizeof *quote);
}

static inline int spinfeed_latest_top(const spinfeed_client *client, uint32_t instrument, spinfeed_top *top) {
    return spinfeed_latest_(client, instrument, SPINFEED_TOP_AT_, top, sizeof *top);
}

static inline int spinfeed_latest_mark(const spinfeed_client *client, uint32_t instrument, spinfeed_record *mark) {
    return spinfeed_latest_(client, instrument, SPINFEED_MARK_AT_, mark, sizeof *mark);
}

static inline int spinfeed_latest_reference(const spinfeed_client *client, uint32_t instrument,
                                            spinfeed_record *reference) {
    return spinfeed_latest_(client, instrument, SPINFEED_REFERENCE_AT_, reference, sizeof *reference);
}

static inline int spinfeed_latest_index_price(const spinfeed_client *client, uint32_t index,
                                              spinfeed_record *price) {
    return spinfeed_latest_(client, index, SPINFEED_INDEX_PRICE_AT_, price, sizeof *price);
}

static inline bool spinfeed_is_closed_(const spinfeed_client *client, uint32_t id) {
    spinfeed_record status;
    return spinfeed_cell_(client, id, SPINFEED_STATUS_AT_, &status, sizeof status) &&
           status.status.state == SPINFEED_STATE_CLOSED;
}

static inline uint32_t spinfeed_instrument_count(const spinfeed_client *client) {
    uint64_t count = spinfeed_header_(client, SPINFEED_INSTRUMENT_COUNT_AT_);
    return (uint32_t)(count < client->instrument_capacity_ ? count : client->instrument_capacity_);
}

static inline bool spinfeed_get_instrument(const spinfeed_client *client, uint32_t id, spinfeed_instrument *found) {
    uint64_t cell[1 + sizeof *found / 8];
    if (!spinfeed_cell_(client, id, SPINFEED_DEFINITION_AT_, cell, sizeof cell)) return false;
    memcpy(found, cell + 1, sizeof *found);
    if (found->leg_count > 4) found->leg_count = 4;
    if (found->tick_band_count > 7) found->tick_band_count = 7;
    return true;
}

static inline int spinfeed_lower_(char letter) {
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

static inline bool spinfeed_is_named_(const spinfeed_instrument *instrument, const char *symbol) {
    size_t at = 0;
    for (; at < sizeof instrument->symbol && instrument->symbol[at]; at++)
        if (spinfeed_lower_(instrument->symbol[at]) != spinfeed_lower_(symbol[at])) return false;
    return symbol[at] == 0;
}

/* A symbol never changes, so one word of it, read without its stamp, rules out nearly every entry. */
static inline bool spinfeed_may_be_named_(const spinfeed_client *client, uint32_t id, const char *symbol) {
    const size_t word_at = SPINFEED_DEFINITION_AT_ + 1 + offsetof(spinfeed_instrument, symbol) / 8;
    uint64_t word = spinfeed_load_(client->entries_ + id * client->entry_words_ + word_at);
    for (size_t at = 0; at < 8 && symbol[at]; at++, word >>= 8)
        if (spinfeed_lower_((char)(word & 0xff)) != spinfeed_lower_(symbol[at])) return false;
    return true;
}

static inline bool spinfeed_find(const spinfeed_client *client, const char *symbol, spinfeed_instrument *found) {
    enum { OPEN = 1, EXACT = 2 };
    int best_rank = -1;
    spinfeed_instrument candidate;
    memset(found, 0, sizeof *found); /* or GCC warns the caller that it may be unset */
    for (uint32_t id = 0; id < spinfeed_instrument_count(client) && best_rank != (EXACT | OPEN); id++) {
        if (!spinfeed_may_be_named_(client, id, symbol) || !spinfeed_get_instrument(client, id, &candidate) ||
            !spinfeed_is_named_(&candidate, symbol))
            continue;
        int rank = spinfeed_is_closed_(client, id) ? 0 : OPEN;
        if (strncmp(candidate.symbol, symbol, sizeof candidate.symbol) == 0) rank |= EXACT;
        /* Of equals, the first that is open, or the last that is closed. */
        if (rank < best_rank || (rank == best_rank && (rank & OPEN))) continue;
        *found = candidate;
        best_rank = rank;
    }
    return best_rank >= 0;
}

/* -- Attaching -- */

static inline spinfeed_options spinfeed_default_options(void) {
    const spinfeed_options options = {false, false, false, 5000, 1000};
    return options;
}

static inline const char *spinfeed_error_text(const spinfeed_client *client) { return client->error_; }

static inline void spinfeed_detach(spinfeed_client *client) {
    for (size_t id = 0; id < client->tracker_count_; id++) spinfeed_free_tracker_(client, id);
    free(client->trackers_);
    if (client->segment_) munmap((void *)(uintptr_t)client->segment_, client->segment_bytes_);
    if (client->socket_ >= 0) close(client->socket_);
    client->trackers_ = NULL;
    client->tracker_count_ = 0;
    client->segment_ = NULL;
    client->socket_ = -1;
}

static inline spinfeed_error spinfeed_fail_(spinfeed_client *client, spinfeed_error error, const char *path,
                                            const char *why) {
    spinfeed_detach(client);
    snprintf(client->error_, sizeof client->error_, "cannot attach to %.150s: %.140s", path, why);
    return error;
}

static inline spinfeed_error spinfeed_fail_by_errno_(spinfeed_client *client, const char *path, int cause) {
    if (cause == ENOENT || cause == ECONNREFUSED || cause == ECONNRESET || cause == EPIPE)
        return spinfeed_fail_(client, SPINFEED_NO_ENGINE, path,
                              "no engine is serving it; start `spinfeed run`, or give the socket that it logged");
    if (cause == EACCES || cause == EPERM)
        return spinfeed_fail_(
            client, SPINFEED_DENIED, path,
            "not allowed; join the socket's group, or see engine.socket_mode and engine.socket_group");
    if (cause == EAGAIN)
        return spinfeed_fail_(client, SPINFEED_NO_ANSWER, path, "the engine did not answer; is it stopped?");
    return spinfeed_fail_(client, SPINFEED_FAILED, path, strerror(cause));
}

/* Asks to attach. Returns 0 or an errno; `segment` gets the descriptor that came with the reply, if any. */
static inline int spinfeed_handshake_(spinfeed_client *client, const char *path, int64_t wait_ms,
                                  spinfeed_message_ *reply, int *segment) {
    struct sockaddr_un address;
    memset(&address, 0, sizeof address);
    address.sun_family = AF_UNIX;
    if (!*path) return ENOENT;
    if (strlen(path) >= sizeof address.sun_path) return ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));
    client->socket_ = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (client->socket_ < 0) return errno;
    const struct timeval timeout = {wait_ms < 0 || wait_ms > 60000 ? 60 : wait_ms < 2000 ? 2 : wait_ms / 1000, 0};
    setsockopt(client->socket_, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
    setsockopt(client->socket_, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    while (connect(client->socket_, (const struct sockaddr *)&address, sizeof address) != 0)
        if (errno != EINTR) return errno;
    if (!spinfeed_send_(client, SPINFEED_ATTACH_, 0)) return errno;

    size_t space[CMSG_SPACE(sizeof(int)) / sizeof(size_t)] = {0};
    struct iovec part = {reply, sizeof *reply};
    struct msghdr message;
    memset(&message, 0, sizeof message);
    message.msg_iov = &part;
    message.msg_iovlen = 1;
    message.msg_control = space;
    message.msg_controllen = CMSG_LEN(sizeof(int)); /* room for one descriptor only */
    ssize_t length;
    while ((length = recvmsg(client->socket_, &message, MSG_CMSG_CLOEXEC | MSG_WAITALL)) < 0)
        if (errno != EINTR) return errno;
    struct cmsghdr rights;
    memcpy(&rights, space, sizeof rights);
    if (rights.cmsg_len == CMSG_LEN(sizeof(int)) && rights.cmsg_level == SOL_SOCKET &&
        rights.cmsg_type == SCM_RIGHTS)
        memcpy(segment, (char *)space + CMSG_LEN(0), sizeof *segment);
    return length == 0 ? ECONNRESET : 0;
}

/* Whether `count` items of `size` bytes from the offset `at` lie between the header and the mapping's end. */
static inline bool spinfeed_fits_(const spinfeed_client *client, uint64_t at, uint64_t count, uint64_t size) {
    return at >= 8 * SPINFEED_HEADER_WORDS_ && at <= client->segment_bytes_ &&
           count <= (client->segment_bytes_ - at) / size;
}

/* The file is sparse, and any page that is touched takes memory. After mlockall(MCL_FUTURE), the kernel would fill
 * a new mapping from end to end. It does not fill one that was unlocked and then grew. */
static inline void *spinfeed_map_untouched_(int segment, size_t bytes, size_t page_bytes) {
    void *page = mmap(NULL, page_bytes, PROT_READ, MAP_SHARED, segment, 0);
    if (page == MAP_FAILED) return page;
    void *grown = munlock(page, page_bytes) == 0 ? mremap(page, page_bytes, bytes, SPINFEED_MAY_MOVE_) : MAP_FAILED;
    if (grown != MAP_FAILED) return grown;
    /* A mapping of huge pages cannot grow, and their file has no holes to fill. */
    munmap(page, page_bytes);
    return mmap(NULL, bytes, PROT_READ, MAP_SHARED, segment, 0);
}

/* Fills the page tables for some words, so that reading them never faults. */
static inline void spinfeed_prefault_(const volatile uint64_t *words, size_t count) {
    for (size_t at = 0; at < count; at += 512) (void)__atomic_load_n(words + at, __ATOMIC_RELAXED);
    if (count) (void)__atomic_load_n(words + count - 1, __ATOMIC_RELAXED);
}

/* Maps the segment, with page tables for the ring and the instruments so far. Returns what is wrong, or NULL. */
static inline const char *spinfeed_map_(spinfeed_client *client, int segment) {
    struct stat file;
    int seals = fcntl(segment, SPINFEED_GET_SEALS_);
    if (seals < 0 || !(seals & SPINFEED_SEAL_SHRINK_)) return "the segment is not sealed against shrinking";
    if (fstat(segment, &file) != 0 || file.st_size < 8 * SPINFEED_HEADER_WORDS_)
        return "it is not a spinfeed segment";
    client->segment_bytes_ = (size_t)file.st_size;
    void *mapping = spinfeed_map_untouched_(segment, client->segment_bytes_, (size_t)file.st_blksize);
    if (mapping == MAP_FAILED) return strerror(errno);
    client->segment_ = (const uint64_t *)mapping;
    uint64_t magic = spinfeed_header_(client, 0), geometry[6];
    if (memcmp(&magic, "SPINFEED", 8) != 0) return "it is not a spinfeed segment";
    if (spinfeed_header_(client, SPINFEED_VERSION_AT_) != 1)
        return "its layout is not version 1; update this reader";

    for (size_t index = 0; index < 6; index++)
        geometry[index] = spinfeed_header_(client, SPINFEED_GEOMETRY_AT_ + index);
    uint64_t ring_at = geometry[1], slots = geometry[2], entries_at = geometry[3], capacity = geometry[4];
    uint64_t entry_bytes = geometry[5];
    if (slots == 0 || (slots & (slots - 1)) != 0 || entry_bytes < 8 * SPINFEED_MIN_ENTRY_WORDS_ ||
        !spinfeed_fits_(client, ring_at, slots, sizeof(spinfeed_record)) ||
        !spinfeed_fits_(client, entries_at, capacity, entry_bytes))
        return "its header is damaged";
    client->ring_ = client->segment_ + ring_at / 8;
    client->slot_mask_ = slots - 1;
    client->entries_ = client->segment_ + entries_at / 8;
    client->entry_words_ = entry_bytes / 8;
    client->instrument_capacity_ = capacity;
    spinfeed_prefault_(client->ring_, slots * SPINFEED_RECORD_WORDS_);
    spinfeed_prefault_(client->entries_, spinfeed_instrument_count(client) * client->entry_words_);
    return NULL;
}

static inline uint64_t spinfeed_ms_to_ns_(int64_t ms) {
    return (uint64_t)ms > UINT64_MAX / SPINFEED_MS_ ? UINT64_MAX : (uint64_t)ms * SPINFEED_MS_;
}

static inline void spinfeed_start_(spinfeed_client *client, const spinfeed_options *options) {
    uint64_t head = spinfeed_head_(client), slots = spinfeed_ring_slots(client);
    /* The very oldest records of a full ring are about to be overwritten. */
    client->next_seq_ = !options->from_oldest ? head : head <= slots ? 1 : head - slots + slots / 8;
    client->health_ = SPINFEED_IDLE;
    client->keeps_books_ = options->books;
    client->stall_after_ns_ = spinfeed_ms_to_ns_(options->stall_after_ms);
    client->report_at_seq_ = UINT64_MAX;
    /* From the first record on, every book arrives by itself. */
    if (options->books && client->next_seq_ > 1) spinfeed_request_books(client, SPINFEED_ALL);
    bool writer_waits = spinfeed_header_(client, SPINFEED_FLAGS_AT_) & 1;
    if (writer_waits && options->passive) spinfeed_send_(client, SPINFEED_POSITION_, UINT64_MAX);
    if (writer_waits && !options->passive) spinfeed_report_position_(client);
}

/* Anybody can make the folder /tmp/spinfeed-UID first, and serve false prices from it. */
static inline bool spinfeed_has_wrong_owner_(const spinfeed_client *client, const char *path) {
    uint32_t owner, pid_uid_gid[3];
    socklen_t size = sizeof pid_uid_gid;
    char after;
    if (sscanf(path, "/tmp/spinfeed-%" SCNu32 "%c", &owner, &after) != 2 || after != '/') return false;
    return getsockopt(client->socket_, SOL_SOCKET, SPINFEED_PEERCRED_, pid_uid_gid, &size) != 0 ||
           pid_uid_gid[1] != owner;
}

static inline spinfeed_error spinfeed_attach_once_(spinfeed_client *client, const char *path,
                                                   const spinfeed_options *options) {
    memset(client, 0, sizeof *client);
    client->socket_ = -1;
    spinfeed_message_ reply = {{0}, 0, 0, 0};
    int segment = -1, cause = spinfeed_handshake_(client, path, options->wait_ms, &reply, &segment);
    int code = memcmp(reply.magic, "SPIN", 4) == 0 ? reply.code : 0;
    const char *problem = "it is not a spinfeed control socket";
    if (spinfeed_has_wrong_owner_(client, path))
        problem = "another user serves it than the folder names; remove the folder, or choose another path";
    else if (code == SPINFEED_ATTACHED_ && segment >= 0) problem = spinfeed_map_(client, segment);
    /* The kernel drops a descriptor that the process has no room for. */
    if (code == SPINFEED_ATTACHED_ && segment < 0) cause = EMFILE;
    if (segment >= 0) close(segment);

    if (cause) return spinfeed_fail_by_errno_(client, path, cause);
    if (code == SPINFEED_FULL_)
        return spinfeed_fail_(
            client, SPINFEED_TOO_MANY_READERS, path,
            "the engine has all the readers that it allows; stop one, or raise engine.max_readers");
    if (problem) return spinfeed_fail_(client, SPINFEED_FAILED, path, problem);
    /* An engine that is shutting down counts as absent, so that the caller waits for the next. */
    if (spinfeed_header_(client, SPINFEED_CLOSED_AT_)) return spinfeed_fail_by_errno_(client, path, ECONNRESET);
    spinfeed_start_(client, options);
    return SPINFEED_OK;
}

static inline spinfeed_error spinfeed_attach(spinfeed_client *client, const char *path,
                                             const spinfeed_options *options) {
    const spinfeed_options chosen = options ? *options : spinfeed_default_options();
    char usual[256];
    if (!path) {
        const char *runtime = getenv("XDG_RUNTIME_DIR");
        if (runtime && runtime[0] == '/') snprintf(usual, sizeof usual, "%.200s/spinfeed/control.sock", runtime);
        else snprintf(usual, sizeof usual, "/tmp/spinfeed-%u/control.sock", geteuid());
        path = usual;
    }
    for (uint64_t started_ns = spinfeed_now_ns_(SPINFEED_CLOCK_);; poll(NULL, 0, 10)) {
        spinfeed_error error = spinfeed_attach_once_(client, path, &chosen);
        if (error != SPINFEED_NO_ENGINE && error != SPINFEED_NO_ANSWER) return error;
        if (spinfeed_now_ns_(SPINFEED_CLOCK_) - started_ns >= spinfeed_ms_to_ns_(chosen.wait_ms)) return error;
    }
}

/* -- Decimals -- */

static inline double spinfeed_to_double(int64_t mantissa, int8_t exponent) {
    static const double powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    const int64_t exact = INT64_C(1) << 53;
    /* With both operands exact, the one operation rounds once. */
    if (mantissa >= -exact && mantissa <= exact && exponent >= -22 && exponent <= 22)
        return exponent < 0 ? (double)mantissa / powers[-exponent] : (double)mantissa * powers[exponent];
    char text[32]; /* it has no decimal point, so the locale does not matter */
    snprintf(text, sizeof text, "%" PRId64 "e%d", mantissa, exponent);
    return strtod(text, NULL);
}

static inline const char *spinfeed_to_text(int64_t mantissa, int8_t exponent, char text[SPINFEED_DECIMAL_BYTES]) {
    char *const last = text + SPINFEED_DECIMAL_BYTES - 1, *first = last;
    uint64_t rest = mantissa < 0 ? 0 - (uint64_t)mantissa : (uint64_t)mantissa;
    *last = 0;
    for (int power = exponent < 0 ? exponent : 0; rest != 0 || power <= 0; power++) {
        if (power == 0 && exponent < 0) *--first = '.';
        *--first = (char)('0' + (power < exponent ? 0 : rest % 10));
        if (power >= exponent) rest /= 10;
    }
    if (mantissa < 0) *--first = '-';
    return (const char *)memmove(text, first, (size_t)(last - first) + 1);
}

#endif
