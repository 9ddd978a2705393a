// The example engine with planted faults and unusual habits, for test_native.py.
//
// The example is linked in with its functions renamed to inner_*. A habit is named by the variable
// HABIT. A fault is armed, until the next init, by an order whose id is 1000 + the fault's number.

#include <unistd.h>

#include <cassert>
#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <mutex>
#include <stdexcept>
#include <thread>

#include "engine_abi.h"

extern "C" {
void inner_init(uint64_t, const Transport*, void*);
void inner_shutdown();
void inner_on_new_order(const NewOrder*);
void inner_on_cancel(const Cancel*);
void inner_on_modify(const Modify*);
int64_t inner_query_best_bid();
int64_t inner_query_best_ask();
uint64_t inner_query_depth_at(int64_t, uint8_t);
}

namespace {

// test_native.py reads the names from here.
enum Fault {
    NO_FAULT, ACK_SIDE, ACK_ID, ACK_PRICE, ACK_QTY, ACK_SEQ, NO_ACK, TWO_ACKS, CANCEL_PRICE,
    CANCEL_SIDE, CANCEL_ID, IOC_PRICE, IOC_UNREPORTED, MODIFY_QTY, MODIFY_PRICE, MODIFY_SIDE,
    REJECT_ID, REJECT_KIND, SILENT_REJECT, DEAD_ID_ACKED, TRADE_PRICE, TRADE_QTY, TRADE_MAKER,
    TRADE_TAKER, TRADE_SEQ, FLOOD, ENDLESS_FLOOD, STALE_BID, STALE_ASK, WRONG_DEPTH, GHOST_VACATED,
    GHOST_NEIGHBOUR, GHOST_OTHER_SIDE, GHOST_LATE, SEGFAULT, ASSERTION, THROW, EXIT, SPIN, DEADLOCK,
    HOG, QUERY_SEGFAULT, BATCH_DROPS, SINGLE_DROPS, CHATTY, FREE_FIELDS, UNKNOWN_KINDS, TRADES_LAST,
};

int fault;
uint64_t handled, prebuilt, handled_ever;
const Transport* transport;
void* sink;
std::deque<Report> held;

bool has(const char* habit) {
    static const char* chosen = getenv("HABIT");
    return chosen && !strcmp(chosen, habit);
}

// The engine's own queue. It is far smaller than was asked for, so it must be drained concurrently.
struct Queue {
    std::mutex lock;
    std::deque<Report> reports;
};

const Transport own_transport = {
    [](uint32_t) -> void* { return new Queue; },
    [](void* handle, const Report* report) -> int {
        Queue& queue = *static_cast<Queue*>(handle);
        std::lock_guard guard(queue.lock);
        if (queue.reports.size() >= 64) return 0;
        queue.reports.push_back(*report);
        return 1;
    },
    [](void* handle, Report* out, uint32_t most) -> uint32_t {
        Queue& queue = *static_cast<Queue*>(handle);
        std::lock_guard guard(queue.lock);
        uint32_t count = 0;
        for (; count < most && !queue.reports.empty(); queue.reports.pop_front())
            out[count++] = queue.reports.front();
        return count;
    },
    [](void*) {},
    [](void* handle) { delete static_cast<Queue*>(handle); },
};

void push(const Report& report) {
    while (!transport->push(sink, &report)) std::this_thread::yield();
}

int tamper(void*, const Report* original) {
    Report r = *original;
    const auto when = [&](int planted, int kind) { return fault == planted && r.kind == kind; };
    if (r.id == 2) {
        r.side ^= when(ACK_SIDE, ORDER_ACK);
        r.price += when(ACK_PRICE, ORDER_ACK);
        r.qty += when(ACK_QTY, ORDER_ACK);
        r.seq -= when(ACK_SEQ, ORDER_ACK);
        r.id += when(ACK_ID, ORDER_ACK);
        if (when(NO_ACK, ORDER_ACK)) return 1;
        if (when(TWO_ACKS, ORDER_ACK)) push(r);
    }
    if (r.id == 5) {
        r.price += when(IOC_PRICE, CANCEL_ACK);
        if (when(IOC_UNREPORTED, CANCEL_ACK)) return 1;
    }
    if (r.id == 1) {
        r.price += when(CANCEL_PRICE, CANCEL_ACK);
        r.side ^= when(CANCEL_SIDE, CANCEL_ACK);
        r.id += when(CANCEL_ID, CANCEL_ACK);
    }
    r.qty += when(MODIFY_QTY, MODIFY_ACK) + when(TRADE_QTY, TRADE);
    r.price += when(MODIFY_PRICE, MODIFY_ACK) + when(TRADE_PRICE, TRADE);
    r.side ^= when(MODIFY_SIDE, MODIFY_ACK);
    r.id += when(REJECT_ID, CANCEL_REJECT);
    r.maker += when(TRADE_MAKER, TRADE);
    r.taker += when(TRADE_TAKER, TRADE);
    r.seq -= when(TRADE_SEQ, TRADE);
    if (when(REJECT_KIND, MODIFY_REJECT)) r.kind = CANCEL_REJECT;
    if (when(DEAD_ID_ACKED, CANCEL_REJECT)) r.kind = CANCEL_ACK;
    if (when(SILENT_REJECT, CANCEL_REJECT)) return 1;
    for (int i = 0; when(FLOOD, TRADE) && i < 100000; i++) push(r);
    while (when(ENDLESS_FLOOD, TRADE)) push(r);
    for (int i = 0; fault == UNKNOWN_KINDS && i < 10000; i++) push({9, 0, 77, 0, 0, 0, 0, 0, 0});
    if (fault == FREE_FIELDS) {
        r.spare = 7;
        if (r.kind == TRADE) r.id = r.side = 7;
        else r.maker = r.taker = 7;
        if (r.kind == CANCEL_ACK) r.qty = 7;
        if (r.kind >= CANCEL_REJECT) r.price = r.qty = r.side = 7;
    }
    if (when(TRADES_LAST, TRADE)) held.push_back(r);
    else push(r);
    return 1;
}

const Transport tampering = {nullptr, tamper, nullptr, nullptr, nullptr};

void break_down() {
    if (fault >= SEGFAULT) puts("on stdout"), fputs("on stderr\n", stderr);
    if (fault == SEGFAULT) *static_cast<volatile int*>(nullptr) = 1;
    assert(fault != ASSERTION);
    if (fault == THROW) throw std::out_of_range("no such level");
    if (fault == EXIT) exit(0);
    for (volatile bool spins = fault == SPIN; spins;) {
    }
    if (static std::mutex lock; fault == DEADLOCK) lock.lock(), lock.lock();
    for (void* volatile block; fault == HOG;) memset(block = malloc(1 << 20), 1, 1 << 20);
    for (int i = 0; fault == CHATTY && i < 20000; i++) printf("%0200d\n", i);
}

void handle(const Message& message) {
    if (++handled_ever > 150000) abort();
    if (message.kind == CANCEL) return inner_on_cancel(&message.cancel);
    if (message.kind == MODIFY) return inner_on_modify(&message.modify);
    const uint64_t id = message.new_order.id;
    if (has("faults") && id >= 1000) fault = id - 1000;
    if (id == 3) break_down();
    inner_on_new_order(&message.new_order);
}

// With the habit "threaded", messages are matched and reported by another thread.
struct Matcher {
    std::mutex lock;
    std::condition_variable changed;
    std::deque<Message> waiting;
    bool stopping = false;
    std::thread thread{[this] {
        for (std::unique_lock guard(lock); !stopping; changed.notify_all()) {
            changed.wait(guard, [this] { return stopping || !waiting.empty(); });
            for (; !waiting.empty(); waiting.pop_front()) handle(waiting.front());
        }
    }};
}* matcher;

void accept(const Message& message) {
    if (message.cancel.seq != handled++ || (has("faults") && handled > prebuilt)) abort();
    if (!matcher) return handle(message);
    std::lock_guard guard(matcher->lock);
    matcher->waiting.push_back(message);
    matcher->changed.notify_all();
}

}  // namespace

void engine_init(uint64_t nonce, const Transport* chosen, void* queue) {
    transport = chosen, sink = queue;
    if (!has("init-once")) handled = 0;
    fault = prebuilt = 0;
    if (has("costly")) usleep(300000);
    if (has("threaded")) matcher = new Matcher;
    if (has("crashing-init")) fputs("no config\n", stderr), abort();
    inner_init(nonce, &tampering, nullptr);
}

void engine_shutdown() {
    if (matcher) {
        std::lock_guard(matcher->lock), matcher->stopping = true;
        matcher->changed.notify_all();
        matcher->thread.join();
    }
    if (!has("init-once")) inner_shutdown();
}

void engine_on_new_order(const NewOrder* order) {
    if (fault != SINGLE_DROPS) accept({.kind = NEW_ORDER, .new_order = *order});
    else handled++;
}

void engine_on_cancel(const Cancel* cancel) { accept({.kind = CANCEL, .cancel = *cancel}); }
void engine_on_modify(const Modify* modify) { accept({.kind = MODIFY, .modify = *modify}); }

void engine_prebuild(uint8_t, const void* payload) {
    if (has("faults") && static_cast<const Cancel*>(payload)->seq != prebuilt++) abort();
}

void engine_on_batch(const Message* messages, uint32_t count) {
    for (uint32_t i = 0; i < count; i++) {
        if (fault == BATCH_DROPS && i > 0) handled++;
        else accept(messages[i]);
    }
}

const Transport* engine_get_transport() { return has("own-queue") ? &own_transport : nullptr; }

void engine_flush() {
    for (; !held.empty(); held.pop_front()) push(held.front());
    if (!matcher) return;
    std::unique_lock guard(matcher->lock);
    matcher->changed.wait(guard, [] { return matcher->waiting.empty(); });
}

int64_t engine_query_best_bid() {
    if (fault == QUERY_SEGFAULT && handled == 3) *static_cast<volatile int*>(nullptr) = 1;
    return fault == STALE_BID && handled == 8 ? 90 : inner_query_best_bid();
}

int64_t engine_query_best_ask() {
    return fault == STALE_ASK && handled == 6 ? 110 : inner_query_best_ask();
}

uint64_t engine_query_depth_at(int64_t price, uint8_t side) {
    if (price < 1 || price > 99999) abort();
    for (volatile int i = 0; has("slow-queries") && i < 5000;) i = i + 1;
    const auto at = [&](int planted, uint64_t messages, int ghost_side, int64_t ghost_price) {
        return fault == planted && handled == messages && side == ghost_side && price == ghost_price;
    };
    return inner_query_depth_at(price, side) + at(WRONG_DEPTH, 5, BUY, 90) +
           at(GHOST_VACATED, 6, SELL, 110) + at(GHOST_NEIGHBOUR, 4, SELL, 106) +
           at(GHOST_OTHER_SIDE, 3, BUY, 110) + at(GHOST_LATE, 10, SELL, 105);
}
