/* The native engine interface, as docs/native.md describes it. Usable from C and C++.
 * The binary layout is that of flash1-dev/matching-engine-benchmark. */
#ifndef ENGINE_ABI_H
#define ENGINE_ABI_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { BUY, SELL };
enum { NEW_ORDER, CANCEL, MODIFY };
enum { ORDER_ACK, TRADE, CANCEL_ACK, MODIFY_ACK, CANCEL_REJECT, MODIFY_REJECT };

typedef struct {
    uint64_t id, seq;
    int64_t price;
    uint32_t qty;
    uint8_t side, ioc;
} NewOrder;

typedef struct {
    uint64_t id, seq;
} Cancel;

typedef struct {
    uint64_t id, seq;
    int64_t price;
    uint32_t qty; /* the new open size */
    uint8_t side;
} Modify;

typedef struct {
    uint8_t kind;
    union {
        NewOrder new_order;
        Cancel cancel;
        Modify modify;
    };
} Message;

typedef struct {
    uint8_t kind, side;
    uint64_t seq, id;
    int64_t price;
    uint32_t qty;
    uint64_t maker, taker, spare;
} Report;

typedef struct {
    void* (*create)(uint32_t capacity);
    int (*push)(void* queue, const Report* report); /* 0 if the queue is full: try again */
    uint32_t (*drain)(void* queue, Report* out, uint32_t most);
    void (*flush)(void* queue);
    void (*destroy)(void* queue);
} Transport;

void engine_init(uint64_t nonce, const Transport* transport, void* queue);
void engine_shutdown(void);
void engine_on_new_order(const NewOrder* order);
void engine_on_cancel(const Cancel* cancel);
void engine_on_modify(const Modify* modify);
void engine_flush(void);
int64_t engine_query_best_bid(void); /* INT64_MIN if there is none */
int64_t engine_query_best_ask(void); /* INT64_MAX if there is none */
uint64_t engine_query_depth_at(int64_t price, uint8_t side);

/* Optional. */
void engine_prebuild(uint8_t kind, const void* payload);
void engine_on_batch(const Message* messages, uint32_t count);
const Transport* engine_get_transport(void);

#ifdef __cplusplus
}
#endif

#endif
