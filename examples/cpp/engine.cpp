// A price-time matching engine on std::map, behind the native interface.
//
//     g++ -std=c++17 -O2 -shared -fPIC engine.cpp -o engine.so
//     twinbook fuzz --engine ./engine.so

#include <algorithm>
#include <list>
#include <map>
#include <unordered_map>

#include "engine_abi.h"

namespace {

struct Order {
    uint64_t id;
    int64_t price;
    uint32_t qty;
    uint8_t side;
};

struct Level {
    std::list<Order> queue;
    uint64_t total = 0;
};

// Bids are keyed by minus their price, so on both sides the best level comes first.
int64_t rank(uint8_t side, int64_t price) { return side == BUY ? -price : price; }

std::map<int64_t, Level> levels[2];
std::unordered_map<uint64_t, std::list<Order>::iterator> resting;
const Transport* transport;
void* reports;

void send(const Report& report) {
    while (!transport->push(reports, &report)) {
    }
}

void acknowledge(uint8_t kind, uint64_t seq, const Order& order) {
    send({kind, order.side, seq, order.id, order.price, order.qty, 0, 0, 0});
}

void reject(uint8_t kind, uint64_t seq, uint64_t id) { send({kind, 0, seq, id, 0, 0, 0, 0, 0}); }

void rest(const Order& order) {
    Level& level = levels[order.side][rank(order.side, order.price)];
    level.total += order.qty;
    resting[order.id] = level.queue.insert(level.queue.end(), order);
}

Order take_out(std::list<Order>::iterator place) {
    const Order order = *place;
    const auto level = levels[order.side].find(rank(order.side, order.price));
    level->second.total -= order.qty;
    level->second.queue.erase(place);
    if (level->second.queue.empty()) levels[order.side].erase(level);
    resting.erase(order.id);
    return order;
}

// Trades for as long as the taker has quantity left and its limit reaches the best level.
void match(Order& taker, uint64_t seq) {
    const uint8_t other = taker.side == BUY ? SELL : BUY;
    while (taker.qty > 0 && !levels[other].empty()) {
        auto& [best, level] = *levels[other].begin();
        if (best > rank(other, taker.price)) break;
        Order& maker = level.queue.front();
        const uint32_t qty = std::min(taker.qty, maker.qty);
        send({TRADE, taker.side, seq, taker.id, maker.price, qty, maker.id, taker.id, 0});
        taker.qty -= qty;
        maker.qty -= qty;
        level.total -= qty;
        if (maker.qty == 0) take_out(level.queue.begin());
    }
}

}  // namespace

void engine_init(uint64_t, const Transport* chosen, void* queue) {
    transport = chosen;
    reports = queue;
}

void engine_shutdown() {
    resting.clear();
    for (auto& side : levels) side.clear();
}

void engine_on_new_order(const NewOrder* message) {
    Order order{message->id, message->price, message->qty, message->side};
    acknowledge(ORDER_ACK, message->seq, order);
    match(order, message->seq);
    if (order.qty == 0) return;
    if (message->ioc) return acknowledge(CANCEL_ACK, message->seq, order);
    rest(order);
}

void engine_on_cancel(const Cancel* message) {
    const auto found = resting.find(message->id);
    if (found == resting.end()) return reject(CANCEL_REJECT, message->seq, message->id);
    acknowledge(CANCEL_ACK, message->seq, take_out(found->second));
}

void engine_on_modify(const Modify* message) {
    const auto found = resting.find(message->id);
    if (found == resting.end()) return reject(MODIFY_REJECT, message->seq, message->id);
    Order order{message->id, message->price, message->qty, take_out(found->second).side};
    acknowledge(MODIFY_ACK, message->seq, order);
    match(order, message->seq);
    if (order.qty > 0) rest(order);
}

void engine_flush() {}

int64_t engine_query_best_bid() {
    return levels[BUY].empty() ? INT64_MIN : -levels[BUY].begin()->first;
}

int64_t engine_query_best_ask() {
    return levels[SELL].empty() ? INT64_MAX : levels[SELL].begin()->first;
}

uint64_t engine_query_depth_at(int64_t price, uint8_t side) {
    const auto level = levels[side].find(rank(side, price));
    return level == levels[side].end() ? 0 : level->second.total;
}
