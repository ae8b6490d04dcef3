// Every bed on one screen, each always in the same place.

import { h, keyedList, setText } from "../dom.js";
import { feed } from "../live/feed.js";
import { tile } from "../live/tile.js";
import { byName } from "../words.js";

const [LEAST_WIDTH, LEAST_HEIGHT, MOST_HEIGHT, SHAPE] = [150, 84, 420, 1.8];

/** The number of columns that gives the largest tiles with none off the screen. */
function arrange(grid, count, width, height) {
  const sizes = Array.from({ length: Math.max(1, count) }, (_, index) => {
    const columns = index + 1;
    const tall = height / Math.ceil(Math.max(1, count) / columns);
    return { columns, wide: width / columns, tall, size: Math.min(width / columns / SHAPE, tall) };
  });
  const roomy = sizes.filter(({ wide, columns }) => columns === 1 || wide >= LEAST_WIDTH);
  let best = roomy.reduce((a, b) => (b.size > a.size ? b : a));
  if (width < 700) best = count > 8 && roomy[1] ? { columns: 2, tall: 124 } : { columns: 1, tall: 200 };
  grid.style.setProperty("--columns", best.columns);
  grid.style.setProperty("--row", `${Math.floor(Math.min(MOST_HEIGHT * (count > 2 ? 2 : 1), Math.max(LEAST_HEIGHT, best.tall)))}px`);
}

export function wardPage(main, _, signal) {
  const grid = h("div.grid");
  const nothing = h("p.nothing");
  const sync = keyedList(grid, (bed) => bed.bed, tile);
  const fit = () => arrange(grid, sync.views.size, main.clientWidth - 12, main.clientHeight - 12);
  const sizes = new ResizeObserver(fit);
  main.append(h("h1.unseen", {}, "Ward"), grid, nothing);
  sizes.observe(main);
  let shown;
  feed.listen((ward) => {
    if (ward === shown) return;
    shown = ward;
    const before = sync.views.size;
    sync(ward.beds.toSorted((a, b) => byName(a.bed, b.bed)), ward);
    if (before !== sync.views.size) fit();
    nothing.hidden = ward.beds.length > 0;
    setText(nothing, ward.at && !ward.stale ? "No beds yet. A bed appears when it is configured or sends ECG." : "Waiting for the ward…");
  }, signal);
  signal.addEventListener("abort", () => {
    sizes.disconnect();
    sync([]);
  });
}
