// npm install --no-package-lock && twinbook fuzz --engine "exec:node adapter.js"
const { createInterface } = require("node:readline");
const { OrderBook } = require("nodejs-order-book");

const HELLO = {
  protocol: "twinbook",
  version: 1,
  supports: ["cancel", "replace", "move", "market", "ioc", "fok", "post_only", "owner"],
  reports: {
    outcome: ["accepted", "reason"],
    trade: ["maker", "price", "qty"],
    order: ["id", "price", "qty", "owner"],
    level: ["price", "total"],
    lookup: ["price", "qty"],
  },
  limits: { without: ["market_fok"] },
};
const REASONS = { 1104: "invalid", 1107: "would_cross", 1109: "duplicate_id", 1110: "unknown_order" };
// The errors for a killed FOK and a self-trade end an order that twinbook counts as accepted.
const ENDINGS = [1106, 1202];
const STP_MODES = { cancel_maker: "EXPIRE_MAKER", cancel_taker: "EXPIRE_TAKER", cancel_both: "EXPIRE_BOTH" };
let book, stpMode;

function outcome({ side }, { err, done, partial, partialQuantityProcessed }) {
  const fills = [...done, ...(partial ? [{ ...partial, size: partialQuantityProcessed }] : [])];
  const events = fills
    .filter((order) => order.side !== side) // the taker is listed among its makers
    .map(({ id, price, size }) => ({ event: "trade", maker: Number(id), price, qty: size }));
  if (err && !ENDINGS.includes(err.code)) return { accepted: false, reason: REASONS[err.code], events };
  return { accepted: true, events };
}

function view(queues, levels) {
  const row = (o) => [Number(o.id), o.price, o.size, o.accountId ? Number(o.accountId) : null];
  return { orders: queues.flatMap((queue) => queue.orders.map(row)), levels };
}

const handlers = {
  hello: () => HELLO,
  reset({ rules }) {
    [book, stpMode] = [new OrderBook(), STP_MODES[rules.self_trade]];
    return {};
  },
  place(r) {
    const order = { id: `${r.id}`, side: r.side, size: r.qty, accountId: r.owner?.toString(), stpMode };
    if (r.price === undefined) return outcome(r, book.market(order));
    const terms = { price: r.price, timeInForce: r.tif.toUpperCase(), postOnly: r.post_only };
    return outcome(r, book.limit({ ...order, ...terms }));
  },
  cancel: (r) => ({ accepted: book.cancel(`${r.id}`) !== undefined }),
  replace: (r) => outcome(r, book.modify(`${r.id}`, { price: r.price, size: r.remaining })),
  move: (r) => outcome(r, book.modify(`${r.id}`, { price: r.price })),
  book(r) {
    const { bids, asks } = book.snapshot();
    const [askLevels, bidLevels] = book.depth();
    const found = r.find_order.map((id) => book.order(`${id}`));
    return {
      buy: view(bids, bidLevels),
      sell: view(asks, askLevels),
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
