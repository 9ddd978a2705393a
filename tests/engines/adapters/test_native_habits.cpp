// The example engine with the habits of real libraries, for test_native_habits.py.
//
// The example is included with its functions renamed to inner_*. The variable HABITS has the words
// that are looked for below. Each habit is within the interface's contract, and each bug is not.

#include <fcntl.h>
#include <unistd.h>

#include <condition_variable>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "engine_abi.h"

#define engine_init inner_init
#define engine_shutdown inner_shutdown
#define engine_on_new_order inner_on_new_order
#define engine_on_cancel inner_on_cancel
#define engine_on_modify inner_on_modify
#define engine_flush inner_flush
#define engine_query_best_bid inner_query_best_bid
#define engine_query_best_ask inner_query_best_ask
#define engine_query_depth_at inner_query_depth_at
#include "engine.cpp"
#undef engine_init
#undef engine_shutdown
#undef engine_on_new_order
#undef engine_on_cancel
#undef engine_on_modify
#undef engine_flush
#undef engine_query_best_bid
#undef engine_query_best_ask
#undef engine_query_depth_at

// A runtime that is linked in as well. It is started once, and is given a part of the work.
void start_runtime() __attribute__((weak));
uint64_t through_runtime(uint64_t) __attribute__((weak));

namespace {

bool look_up(const char* word) {
    const std::string habits = getenv("HABITS") ? getenv("HABITS") : "";
    return (" " + habits + " ").find(" " + std::string(word) + " ") != std::string::npos;
}
#define HAS(word) ([] { static const bool found = look_up(word); return found; }())

// The tests count calls, and never time them.
void count(char call) {
    if (!getenv("CALLS")) return;
    const int file = open(getenv("CALLS"), O_WRONLY | O_APPEND | O_CREAT, 0600);
    if (write(file, &call, 1) != 1) abort();
    close(file);
}

void touch(size_t megabytes) {
    static void* volatile block;
    block = memset(malloc(megabytes << 20), 1, megabytes << 20);
}

// A promise has been broken. Gives whether to ignore the call, if it gives anything.
bool protest() {
    if (HAS("aborts")) abort();
    while (HAS("hangs")) pause();
    return true;
}

const Transport* outer;
void* sink;
bool is_started, is_flushed;
uint64_t delivered, prebuilt, orders;
std::vector<Report> buffered;
std::set<uint64_t> seen;
std::map<int64_t, uint64_t> forgotten;  // asks that a bug has left in the depth

int push(void*, const Report* original) {
    Report report = *original;
    if (HAS("trade-bug") && report.kind == TRADE && report.qty == 7) report.price++;
    if (HAS("depth-bug") && report.kind == CANCEL_ACK && report.side == SELL && report.qty == 7)
        forgotten[report.price] += 7;
    if (through_runtime) report.id = through_runtime(report.id);
    if (HAS("buffers")) buffered.push_back(report);
    else outer->push(sink, &report);
    return 1;
}
const Transport ours = {nullptr, push, nullptr, nullptr, nullptr};

void handle(Message message) {
    if (message.kind == CANCEL) return inner_on_cancel(&message.cancel);
    if (message.kind == MODIFY) return inner_on_modify(&message.modify);
    const NewOrder& order = message.new_order;
    if (order.qty == 7 && order.ioc && order.side == BUY) {
        if (HAS("crash-bug")) abort();
        while (HAS("hang-bug")) pause();
    }
    if (resting.count(order.id)) {
        if (HAS("drops-duplicates")) return;
        if (HAS("matches-duplicates")) message.new_order.ioc = 1;
        for (const uint8_t kind : {ORDER_ACK, CANCEL_ACK}) {
            const Report report{kind, order.side, order.seq, order.id, order.price, order.qty};
            if (HAS("cancels-duplicates")) push(nullptr, &report);
        }
        if (HAS("cancels-duplicates")) return;
    }
    if (HAS("id-bug") && order.id > 65535) message.new_order.id &= 65535;
    if (HAS("reuse-bug") && !seen.insert(order.id).second) message.new_order.ioc = 1;
    if (HAS("leak-bug") && order.qty == 7) touch(150);
    inner_on_new_order(&message.new_order);
}

// With "matcher", messages are matched and reported by another thread.
struct Matcher {
    std::mutex lock;
    std::condition_variable changed;
    std::deque<Message> waiting;
    std::thread thread{[this] {
        for (std::unique_lock guard(lock);; changed.notify_all()) {
            changed.wait(guard, [this] { return !waiting.empty(); });
            for (; !waiting.empty(); waiting.pop_front()) handle(waiting.front());
        }
    }};
}* matcher;

void catch_up() {
    if (!matcher) return;
    std::unique_lock guard(matcher->lock);
    matcher->changed.wait(guard, [] { return matcher->waiting.empty(); });
}

void accept(Message message) {
    if (HAS("flush-ends-it") && is_flushed && protest()) return;
    if (HAS("prebuilds-first") && delivered++ >= prebuilt && protest()) return;
    uint64_t& id = message.cancel.id;
    orders += message.kind == NEW_ORDER;
    if (HAS("dense") && id > orders + 100 && protest()) return;
    if (HAS("in-sequence") && (message.kind == NEW_ORDER ? id != orders : id > orders)) abort();
    if (HAS("dense-table")) id %= orders + 100;
    if (HAS("million-ids") && id >= 1 << 20) abort();
    if (!matcher) return handle(message);
    std::lock_guard guard(matcher->lock);
    matcher->waiting.push_back(message);
    matcher->changed.notify_all();
}

void wait_for_query(bool is_slow) {
    catch_up();
    if (is_slow) count('q'), usleep(5000);
}

}  // namespace

const Transport* engine_get_transport() {
    static std::deque<Report> queue;
    static const Transport own = {
        [](uint32_t) -> void* { return &queue; },
        [](void*, const Report* report) { return queue.push_back(*report), 1; },
        [](void*, Report* out, uint32_t) -> uint32_t {
            return queue.empty() ? 0 : (*out = queue.front(), queue.pop_front(), 1);
        },
        [](void*) {},
        [](void*) {},
    };
    return HAS("own-queue") ? &own : nullptr;
}

void engine_init(uint64_t nonce, const Transport* chosen, void* queue) {
    outer = chosen, sink = queue;
    count('i');
    if (is_started && (HAS("slow-init") || start_runtime) && protest()) return;
    if (HAS("slow-init")) usleep(HAS("two-seconds") ? 2000000 : 600000);
    if (HAS("slow-init")) std::thread([] { while (true) usleep(100000); }).detach();
    if (HAS("matcher") && !matcher) matcher = new Matcher;
    if (HAS("heap") && !is_started) touch(150);
    if (start_runtime) start_runtime();
    is_started = true;
    is_flushed &= HAS("stays-flushed");
    delivered = prebuilt = orders = 0;
    inner_init(nonce, &ours, nullptr);
}

void engine_shutdown() {
    inner_shutdown();
    forgotten.clear();
    seen.clear();
}

void engine_prebuild(uint8_t, const void*) {
    if (HAS("prebuilds-first") && delivered && protest()) return;
    prebuilt++;
}

void engine_on_new_order(const NewOrder* order) { accept({.kind = NEW_ORDER, .new_order = *order}); }
void engine_on_cancel(const Cancel* cancel) { accept({.kind = CANCEL, .cancel = *cancel}); }
void engine_on_modify(const Modify* modify) { accept({.kind = MODIFY, .modify = *modify}); }

void engine_flush() {
    if (HAS("flush-once") && is_flushed && protest()) return;
    is_flushed = true;
    catch_up();
    for (const Report& report : buffered) outer->push(sink, &report);
    buffered.clear();
}

int64_t engine_query_best_bid() {
    wait_for_query(HAS("slow-best"));
    const int64_t best = inner_query_best_bid();
    return best - (HAS("best-bug") && best > 1 && inner_query_depth_at(best, BUY) == 7);
}

int64_t engine_query_best_ask() {
    wait_for_query(HAS("slow-best"));
    return inner_query_best_ask();
}

uint64_t engine_query_depth_at(int64_t price, uint8_t side) {
    wait_for_query(HAS("slow-depth"));
    const uint64_t depth = inner_query_depth_at(price, side);
    if (HAS("query-crash-bug") && depth) abort();
    return depth + (side == SELL && forgotten.count(price) ? forgotten[price] : 0);
}
