// Places a graph so that distances on the page follow distances in hops (stress
// minimisation by stochastic descent). The same graph always gets the same places.

/** @typedef {{x: number, y: number}} Point */
/** The indexes of two nodes. @typedef {[number, number]} Edge */

/** About how many moves of a pair of nodes a layout may cost. */
const budget = 6e6;
const rounds = 40;
const mostTries = 24;

/** @param {number} count @param {Edge[]} edges @returns {Point[]} about one unit apart for each hop */
export function layOut(count, edges) {
  if (count < 3) return Array.from({ length: count }, (_, x) => ({ x, y: 0 }));
  const hops = distances(count, edges);
  const random = generator();
  const affordable = Math.floor(budget / count ** 2);
  const tries = Math.max(1, Math.min(mostTries, Math.floor(affordable / rounds)));
  let best;
  for (let i = 0; i < tries; i++) {
    const points = descend(hops, Math.max(8, Math.min(rounds, affordable)), random);
    const cost = tries > 1 ? stress(points, hops) + crossings(points, edges) : 0;
    if (!best || cost < best.cost - 1e-6) best = { points, cost };
  }
  return level(best.points);
}

/** Numbers in [0, 1), the same each time. */
function generator() {
  let state = 5880;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

/** The hops between all nodes. Those that nothing joins are put a little beyond the farthest. */
function distances(count, edges) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, z] of edges) {
    neighbours[a].push(z);
    neighbours[z].push(a);
  }
  let farthest = 1;
  const hops = neighbours.map((_, from) => {
    const row = new Int16Array(count).fill(-1);
    row[from] = 0;
    const queue = [from];
    for (const node of queue) {
      farthest = Math.max(farthest, row[node]);
      for (const next of neighbours[node]) {
        if (row[next] >= 0) continue;
        row[next] = row[node] + 1;
        queue.push(next);
      }
    }
    return row;
  });
  return hops.map((row) => row.map((d) => (d < 0 ? Math.ceil(farthest * 0.7) + 1 : d)));
}

/** Moves each pair towards its distance, by steps that shrink from round to round. */
function descend(hops, rounds, random) {
  const points = hops.map(() => ({ x: random(), y: random() }));
  const order = hops.map((_, i) => i);
  const first = Math.max(...hops.map((row) => Math.max(...row))) ** 2;
  for (let round = 0; round < rounds; round++) {
    const step = first * (0.01 / first) ** (round / (rounds - 1));
    for (let i = order.length - 1; i > 0; i--) {
      const j = Math.floor(random() * (i + 1));
      [order[i], order[j]] = [order[j], order[i]];
    }
    for (const i of order) {
      for (const j of order) {
        if (i === j) continue;
        const p = points[i], q = points[j], wanted = hops[i][j];
        const dx = p.x - q.x, dy = p.y - q.y;
        const actual = Math.sqrt(dx * dx + dy * dy) || 1e-9;
        const share = (Math.min(1, step / (wanted * wanted)) * (actual - wanted)) / (2 * actual);
        p.x -= dx * share;
        p.y -= dy * share;
        q.x += dx * share;
        q.y += dy * share;
      }
    }
  }
  return points;
}

function stress(points, hops) {
  let sum = 0;
  points.forEach((p, i) => {
    for (let j = 0; j < i; j++) sum += (Math.hypot(p.x - points[j].x, p.y - points[j].y) / hops[i][j] - 1) ** 2;
  });
  return sum;
}

function crossings(points, edges) {
  const side = (a, b, c) => (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
  const parts = ([a, b], [c, d]) => side(a, b, c) * side(a, b, d) < 0;
  const lines = edges.map(([a, z]) => [points[a], points[z]]);
  let count = 0;
  lines.forEach((line, i) => {
    for (let j = 0; j < i; j++) if (parts(line, lines[j]) && parts(lines[j], line)) count++;
  });
  return count;
}

/** Turns a layout to where it fills a wide screen best. */
function level(points) {
  let best;
  for (let degrees = 0; degrees < 180; degrees++) {
    const cos = Math.cos((degrees * Math.PI) / 180), sin = Math.sin((degrees * Math.PI) / 180);
    const turned = points.map(({ x, y }) => ({ x: x * cos - y * sin, y: x * sin + y * cos }));
    const { width, height } = bounds(turned);
    const cost = width + 2 * height;
    if (!best || cost < best.cost) best = { turned, cost };
  }
  return best.turned;
}

function bounds(points) {
  const xs = points.map((p) => p.x), ys = points.map((p) => p.y);
  const left = Math.min(...xs), top = Math.min(...ys);
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

/**
 * Centres a layout in a frame, and stretches it a little to fill that.
 * @param {Point[]} points @param {number} width @param {number} height
 * @param {Point} margin @param {number} longest the most pixels for one hop
 * @returns {Point[]}
 */
export function fit(points, width, height, margin, longest) {
  const box = bounds(points);
  const across = Math.min(longest, Math.max(1, width - 2 * margin.x) / box.width);
  const down = Math.min(longest, Math.max(1, height - 2 * margin.y) / box.height);
  const sx = Math.min(across, 1.8 * down), sy = Math.min(down, 1.8 * across);
  return points.map(({ x, y }) => ({
    x: Math.round(width / 2 + (x - box.left - box.width / 2) * sx),
    y: Math.round(height / 2 + (y - box.top - box.height / 2) * sy),
  }));
}
