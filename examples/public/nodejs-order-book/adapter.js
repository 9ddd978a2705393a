// npm install --no-package-lock && twinbook fuzz --engine "exec:node adapter.js"
const { createInterface } = require("node:readline");
const { OrderBook } = require("nodejs-order-book");

// A response does not say what a fired stop left unfilled, so it is either stops or cancel events.
const CANCELS = process.argv.includes("--cancels");
const HELLO = {
  protocol: "twinbook",
  version: 1,
  supports: ["cancel", "replace", "move", "market", "ioc", "fok", "post_only", "owner", ...(CANCELS ? [] : ["stop"])],
  reports: {
    outcome: ["accepted", "reason"],
    trade: ["maker", "price", "qty"],
    cancelled: CANCELS ? ["id", "qty", "cause"] : [],
    order: ["id", "price", "qty", "owner"],
    level: ["price", "total"],
    waiting: ["id", "stop", "qty"],
    lookup: ["price", "qty"],
  },
  limits: { without: ["market_fok", "cancel_stop", "amend_stop", "stop_before_trade", "stop_limit_short"] },
};
const REASONS = { 1104: "invalid", 1108: "invalid", 1107: "would_cross", 1109: "duplicate_id", 1110: "unknown_order" };
// These errors end an order that twinbook counts as accepted.
const CAUSES = { 1106: "unfilled", 1202: "self_trade" };
const STP_MODES = { cancel_maker: "EXPIRE_MAKER", cancel_taker: "EXPIRE_TAKER", cancel_both: "EXPIRE_BOTH" };
let book, stpMode, arrivals, clock = 0;

const trade = ({ id, price, size }) => ({ event: "trade", maker: Number(id), price, qty: size });
const cancelled = (id, qty, cause) => ({ event: "cancelled", id: Number(id), qty, cause });

function outcome(r, { err, done, partial, partialQuantityProcessed, quantityLeft, stpExpired = [] }) {
  if (err && !CAUSES[err.code]) return { accepted: false, reason: REASONS[err.code] };
  const filled = partial ? [...done, { ...partial, size: partialQuantityProcessed }] : done;
  // The taker, and the stops that it fires, are listed among their makers.
  const makers = [...filled.filter((order) => order.side !== r.side), ...stpExpired];
  if (CANCELS && stpExpired.length) {
    // Fills and expiries come in two lists, and twinbook wants them in the order of the sweep.
    const sign = r.side === "buy" ? 1 : -1;
    makers.sort((a, b) => sign * (a.price - b.price) || arrivals[a.id] - arrivals[b.id]);
  }
  arrivals[r.id] = clock++;
  const events = makers.map((o) => (stpExpired.includes(o) ? cancelled(o.id, o.size, "self_trade") : trade(o)));
  if (err || (r.tif === "ioc" && quantityLeft > 0)) {
    events.push(cancelled(r.id, quantityLeft, CAUSES[err?.code] ?? "unfilled"));
  }
  return { accepted: true, events };
}

function view(queues, levels, stops) {
  const row = (o) => [Number(o.id), o.price, o.size, o.accountId ? Number(o.accountId) : null];
  const waiting = stops.reverse().flatMap((queue) => queue.orders.map((o) => [Number(o.id), o.stopPrice, o.size]));
  return { orders: queues.flatMap((queue) => queue.orders.map(row)), levels, waiting_stops: waiting };
}

const handlers = {
  hello: () => HELLO,
  reset({ rules }) {
    [book, stpMode, arrivals] = [new OrderBook(), STP_MODES[rules.self_trade], {}];
    return {};
  },
  place(r) {
    const order = { id: `${r.id}`, side: r.side, size: r.qty, accountId: r.owner?.toString(), stpMode };
    const stop = r.stop !== undefined && { stopPrice: r.stop };
    if (r.price === undefined) {
      // A market order has no id in this engine, so it has none to check.
      if (book.order(order.id)) return { accepted: false };
      return outcome(r, stop ? book.stopMarket({ ...order, ...stop }) : book.market(order));
    }
    const terms = { price: r.price, timeInForce: r.tif.toUpperCase(), postOnly: r.post_only };
    return outcome(r, stop ? book.stopLimit({ ...order, ...terms, ...stop }) : book.limit({ ...order, ...terms }));
  },
  cancel(r) {
    const order = book.cancel(`${r.id}`)?.order;
    return order ? { accepted: true, events: [cancelled(order.id, order.size, "cancel")] } : { accepted: false };
  },
  replace: (r) => outcome(r, book.modify(`${r.id}`, { price: r.price, size: r.remaining })),
  move: (r) => outcome(r, book.modify(`${r.id}`, { price: r.price })),
  book(r) {
    const { bids, asks, stopBook } = book.snapshot();
    const [askLevels, bidLevels] = book.depth();
    const found = r.find_order.map((id) => book.order(`${id}`));
    return {
      buy: view(bids, bidLevels, stopBook.bids),
      sell: view(asks, askLevels, stopBook.asks),
      find_order: found.map((order) => (order ? [order.price, order.size] : null)),
    };
  },
};

createInterface({ input: process.stdin }).on("line", (line) => {
  const request = JSON.parse(line);
  let reply;
  try {
    reply = handlers[request.op](request);
  } catch (error) {
    reply = { error: error.message, trace: error.stack };
  }
  process.stdout.write(`${JSON.stringify(reply)}\n`);
});
