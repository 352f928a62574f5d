// The home view. Only the rows in sight exist as elements.

import { acknowledge } from "./actions.js";
import { address, endpoint, nameLink } from "./api.js";
import { COLUMNS, FILTERS, sorted } from "./columns.js";
import { h, patch, rem } from "./dom.js";
import { feed } from "./feed.js";
import * as show from "./format.js";
import { headline } from "./headline.js";
import { live } from "./live.js";

const ROW_REM = 3;
const SPARE_ROWS = 4;
const REORDER_MS = 1_500;

const left = { scrollTop: 0, selected: null, link: "#/" }; // Where the analyst was, for the way back.

export const watchlistLink = () => left.link;

export function watchlist(query) {
  const choice = { q: "", group: "", only: "", sort: "", reversed: "", ...Object.fromEntries(query) };
  if (!FILTERS.has(choice.only)) choice.only = "";
  let order = [];
  let restUntil = 0;

  const pick = (key) => (event) => choose({ [key]: event.target.value });
  const search = h("input", {
    type: "search",
    value: choice.q,
    placeholder: "Search names  /",
    "aria-label": "Search names",
    oninput: pick("q"),
  });
  const groups = h("select", { "aria-label": "Group", onchange: pick("group") });
  const only = h(
    "select",
    { "aria-label": "Show", onchange: pick("only") },
    [...FILTERS].map(([value, [text]]) => h("option", { value, selected: value === choice.only }, text)),
  );
  const tally = h("span.muted", { id: "tally" });
  const csv = h("a.link", { href: endpoint("names", { format: "csv" }), title: "Every name" }, "CSV");
  const head = h(".row.head", { role: "row", "aria-rowindex": 1 });
  const body = h(".rows", { role: "rowgroup", onpointermove: rest });
  const grid = h(
    ".grid.scroll",
    { role: "grid", tabindex: 0, "aria-label": "Watchlist", onscroll: scrolled },
    head,
    body,
  );
  const cards = h(".cards");
  const alerts = feed();
  const list = h("section.panel", h("header", h("h2", "Watchlist"), search, groups, only, tally, csv), grid);

  /** Rows keep their places while the pointer is on its way to one. */
  function rest() {
    restUntil = performance.now() + REORDER_MS;
  }

  function scrolled() {
    left.scrollTop = grid.scrollTop;
    drawRows(new Map([...body.children].map((element) => [element.dataset.key, element])));
  }

  function choose(changes) {
    Object.assign(choice, changes);
    left.link = address("#/", choice);
    history.replaceState(null, "", left.link);
    grid.scrollTop = 0;
    reorder();
    drawRows();
  }

  function reorder() {
    const all = [...live.rows.values()];
    const words = choice.q.trim().toLowerCase();
    const wanted = FILTERS.get(choice.only)[1];
    const matches = (row) =>
      wanted(row) && (!choice.group || row.group === choice.group) && row.entity.toLowerCase().includes(words);
    order = sorted(all.filter(matches), choice.sort, choice.reversed).map((row) => row.entity);
    rest();
    const names = [...new Set([choice.group, ...all.map((row) => row.group)])].filter(Boolean).sort();
    patch(
      groups,
      h("option", { value: "" }, "All groups"),
      names.map((name) => h("option", { value: name, "data-key": name }, name)),
    );
    if (groups.value !== choice.group) groups.value = choice.group;
    patch(
      tally,
      order.length === all.length
        ? show.count(all.length, "name")
        : `${show.whole(order.length)} of ${show.whole(all.length)}`,
    );
    patch(head, COLUMNS.map(heading));
    grid.setAttribute("aria-rowcount", order.length + 1);
    body.style.height = `${order.length * ROW_REM}rem`;
  }

  function heading({ id, title, number }) {
    const current = (choice.sort || "rank") === id;
    const rising = Boolean(choice.reversed) !== (id === "name");
    const onclick = () => choose({ sort: id === "rank" ? "" : id, reversed: current && !choice.reversed ? "1" : "" });
    const attributes = {
      role: "columnheader",
      class: number && "number",
      "aria-sort": current && (rising ? "ascending" : "descending"),
    };
    return h(`.cell.is-${id}`, attributes, h("button.plain", { onclick }, title, current && (rising ? " ↑" : " ↓")));
  }

  function drawRows(unchanged = new Map()) {
    const height = ROW_REM * rem();
    const first = Math.max(0, Math.floor(grid.scrollTop / height) - SPARE_ROWS);
    const inSight = order.slice(first, first + Math.ceil(innerHeight / height) + SPARE_ROWS);
    const nothing = live.rows.size
      ? "No name matches."
      : "No names yet. They appear with their first quote or instrument.";
    patch(
      body,
      inSight.map((entity, i) => unchanged.get(entity) ?? line(live.rows.get(entity), first + i)),
      !order.length && h("p.empty", nothing),
    );
    if (inSight.includes(left.selected))
      grid.setAttribute("aria-activedescendant", `row-${order.indexOf(left.selected)}`);
    else grid.removeAttribute("aria-activedescendant");
  }

  function line(row, place) {
    const attributes = {
      id: `row-${place}`,
      role: "row",
      class: `${row.status} ${row.review ?? ""}`,
      style: `top: ${place * ROW_REM}rem; height: ${ROW_REM}rem`,
      "data-key": row.entity,
      "aria-rowindex": place + 2,
      "aria-selected": String(row.entity === left.selected),
      onclick(event) {
        left.selected = row.entity;
        if (!event.target.closest("a")) location.hash = nameLink(row.entity);
      },
    };
    return h(
      ".row",
      attributes,
      COLUMNS.map(({ id, number, cell }) =>
        h(`.cell.is-${id}`, { role: "gridcell", class: number && "number" }, cell(row)),
      ),
    );
  }

  function select(step) {
    const place = Math.max(0, Math.min(order.length - 1, order.indexOf(left.selected) + step));
    const height = ROW_REM * rem();
    const lowest = (place + 1) * height + head.offsetHeight - grid.clientHeight;
    left.selected = order[place];
    grid.scrollTop = Math.min(place * height, Math.max(grid.scrollTop, lowest));
    grid.focus({ preventScroll: true });
    rest();
    drawRows();
  }

  function open() {
    const entity = order.includes(left.selected) ? left.selected : order[0];
    if (entity != null) location.hash = nameLink(entity);
  }

  let opened = false;
  return {
    element: h(".home", cards, list, alerts.element),
    title: "Watchlist",
    update({ reorders }) {
      if (!opened || reorders || performance.now() > restUntil) reorder();
      patch(cards, headline(live.summary, live.lostAt));
      if (!opened && left.link === address("#/", choice)) grid.scrollTop = left.scrollTop;
      left.link = address("#/", choice);
      opened = true;
      drawRows();
      alerts.draw();
    },
    keys: {
      "/": () => search.select(),
      j: () => select(1),
      k: () => select(-1),
      ArrowDown: () => select(1),
      ArrowUp: () => select(-1),
      Home: () => select(-Infinity),
      End: () => select(Infinity),
      Enter: open,
      a: () => order.includes(left.selected) && acknowledge(live.rows.get(left.selected)),
      Escape() {
        search.value = "";
        choose({ q: "" });
        grid.focus();
      },
    },
  };
}
