"use strict";
// The address after # names what is shown. Text from a game only ever goes into text nodes.

const RANKS = "AKQJT98765432";
const SUITS = { s: "♠", h: "♥", d: "♦", c: "♣" };
const MODES = { strategy: "Strategy", ev: "EV", equity: "Equity" };
const LEAST_SHOWN = 0.0005; // Under a filter, a hand that takes the action less often is left out.
const byId = (id) => document.getElementById(id);
const place = () => new URLSearchParams(location.hash.slice(1));
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const percent = (x) => (x === null ? "–" : `${(100 * x).toFixed(1)}%`);
const fixed = (x, digits = 2) => (x === null ? "–" : x.toFixed(digits));
const short = (x) => String(+x.toPrecision(5));

function make(tag, { style, ...properties }, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  Object.assign(element.style, style);
  element.append(...children);
  return element;
}

function link(changes, properties, ...children) {
  const next = new URLSearchParams({ ...Object.fromEntries(place()), ...changes });
  if ("line" in changes || !next.get("only")) next.delete("only"); // A filter is for one decision.
  return make("a", { href: `#${next}`, ...properties }, ...children);
}

function table(header, rows) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  const whole = make("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
  return make("div", { className: "scrolls" }, whole);
}

async function ask(what, query = "") {
  const response = await fetch(`api/${what}?${new URLSearchParams({ q: query })}`).catch(() => {
    throw new Error("The viewer has stopped. Run the command again.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// Hold'em.

const cardText = (name) => name[0] + SUITS[name[1]];
const card = (name) => make("span", { className: `card ${name[1]}` }, cardText(name));

function className(hand) {
  return hand[0] + hand[2] + (hand[0] === hand[2] ? "" : hand[1] === hand[3] ? "s" : "o");
}

function mean(hands, value) {
  const known = hands.filter((hand) => value(hand) !== null);
  const odds = sum(known, (hand) => hand.frequency) ? "frequency" : "weight";
  const total = sum(known, (hand) => hand[odds]);
  return total ? sum(known, (hand) => hand[odds] * value(hand)) / total : null;
}

function bands(colours, shares) {
  let end = 0;
  const stops = shares.map((share, i) => `${colours[i]} 0 ${(100 * (end += share)).toFixed(2)}%`);
  return `linear-gradient(90deg, ${stops.join(",")})`;
}

// Each action's cell has its probability, and under it its EV.
function actionCells({ spot, invested }, row) {
  const ev = (a) => (row.action_ev[a] === null ? null : row.action_ev[a] + invested);
  return spot.actions.map((_, a) => make("span", {}, percent(row.strategy[a]), make("small", {}, `EV ${fixed(ev(a))}`)));
}

function combos(answer, name, hands) {
  const rows = hands.map((hand) => [
    make("span", { className: "combo" }, card(hand.hand.slice(0, 2)), card(hand.hand.slice(2))),
    fixed(hand.weight),
    percent(hand.equity),
    fixed(hand.pot_share),
    percent(hand.realisation),
    ...actionCells(answer, hand),
  ]);
  return [make("h2", {}, name), table(["hand", "weight", "equity", "EV", "EQR", ...answer.spot.actions], rows)];
}

function categories(answer) {
  const rows = answer.spot.categories.map((group) => [
    group.name,
    percent(group.share),
    percent(group.equity),
    fixed(group.pot_share),
    percent(group.realisation),
    ...actionCells(answer, group),
  ]);
  const header = ["hands", "share", "equity", "EV", "EQR", ...answer.spot.actions];
  return make("div", { id: "categories" }, make("h2", {}, "Made hands and draws"), table(header, rows));
}

// A cell is narrow, so its figure has about four characters.
function cellFigure(value, mode) {
  if (value === null) return "–";
  if (mode === "equity") return `${Math.round(100 * value)}%`;
  if (Math.abs(value) >= 999.5) return `${(value / 1000).toFixed(value > 0 && value < 9950 ? 1 : 0)}k`;
  return [2, 1, 0].map((digits) => value.toFixed(digits)).find((text) => text.length <= 4);
}

// With `only`, the index of an action, it shows just the part of the range that takes that action.
function grid(answer, mode, only, details) {
  const { spot, colours, heights, invested } = answer;
  const classes = {};
  for (const hand of spot.hands) (classes[className(hand.hand)] ??= []).push(hand);
  const taking = (hand) => ({
    ...hand,
    weight: hand.weight * hand.strategy[only],
    frequency: hand.frequency * hand.strategy[only],
    pot_share: hand.action_ev[only] === null ? null : hand.action_ev[only] + invested,
  });
  const shown = (name) => (only < 0 ? classes[name] : classes[name].map(taking));
  const kept = (name) => sum(shown(name), (hand) => hand.weight) / sum(classes[name], (hand) => hand.weight);
  const figure = (name) => mean(shown(name), (hand) => (mode === "ev" ? hand.pot_share : hand.equity));
  const held = Object.keys(heights).filter((name) => kept(name) >= LEAST_SHOWN);
  const figures = held.map(figure).filter((x) => x !== null);
  const [low, high] = mode === "ev" ? [Math.min(0, ...figures), Math.max(...figures)] : [0, 1];
  const cells = [];
  for (let i = 0; i < 169; i++) {
    const [row, column] = [Math.floor(i / 13), i % 13];
    const suffix = row === column ? "" : row < column ? "s" : "o";
    const name = RANKS[Math.min(row, column)] + RANKS[Math.max(row, column)] + suffix;
    const cell = make("div", { className: "cell", id: `cell-${name}` }, make("b", {}, name));
    cells.push(cell);
    if (!held.includes(name)) continue;
    const shares = spot.actions.map((_, a) => mean(classes[name], (hand) => hand.strategy[a]));
    let background = only < 0 ? bands(colours, shares) : colours[only];
    if (mode !== "strategy") {
      const value = figure(name);
      background = value === null ? "#ccc" : `hsl(${(120 * (value - low)) / (high - low || 1)} 65% 68%)`;
      cell.append(make("i", {}, cellFigure(value, mode)));
    }
    cell.prepend(make("div", { style: { height: `${100 * heights[name] * kept(name)}%`, background } }));
    cell.tabIndex = cells.some((other) => other.classList.contains("held")) ? -1 : 0;
    cell.classList.add("held");
    cell.onmouseenter = cell.onfocus = () => {
      for (const other of cells) other.classList.toggle("shown", other === cell);
      details.replaceChildren(...combos(answer, name, classes[name]));
    };
    cell.onkeydown = (event) => moveInGrid(event, cells, i);
  }
  return make("div", { id: "grid", role: "group", ariaLabel: "Hands. The arrow keys move among them." }, ...cells);
}

// The grid is one stop for Tab. Left and right run through all its hands, up and down a column's.
function moveInGrid(event, cells, from) {
  const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -13, ArrowDown: 13 }[event.key];
  if (!step) return;
  event.preventDefault();
  let to = from + step;
  while (cells[to] && !cells[to].classList.contains("held")) to += step;
  if (!cells[to]) return;
  for (const cell of cells.filter((other) => other.tabIndex === 0)) cell.tabIndex = -1;
  cells[to].tabIndex = 0;
  cells[to].focus();
}

function actionFilter(actions, only) {
  const choice = (name, a) =>
    link({ only: actions[a] ?? "" }, { className: a === only ? "mode chosen" : "mode", id: `only-${a + 1}` }, name);
  return make("div", { className: "bar", id: "filter" }, "Show only:", choice("all", -1), ...actions.map(choice));
}

function copyButtons(ranges) {
  const status = make("span", { className: "note", id: "copied", role: "status" });
  const button = (seat, p) => {
    const onclick = async () => {
      try {
        await navigator.clipboard.writeText(ranges[p]);
        status.replaceChildren(`${seat}'s range is copied.`);
      } catch {
        const box = make("input", { readOnly: true, value: ranges[p], ariaLabel: `${seat}'s range` });
        status.replaceChildren("The browser did not allow copying. Copy it from here:", box);
        box.select();
      }
    };
    return make("button", { id: `copy-${seat}`, disabled: !ranges[p], onclick }, `Copy ${seat}'s range`);
  };
  return make("div", { className: "bar" }, ...["OOP", "IP"].map(button), status);
}

function cardPicker(choices, onward) {
  const names = [..."shdc"].flatMap((suit) => [...RANKS].map((rank) => rank + suit));
  const pick = (name) => link(onward(name), { className: `card ${name[1]}`, id: `card-${name}` }, cardText(name));
  return make("div", { id: "cards" }, ...names.map((name) => (choices.includes(name) ? pick(name) : card(name))));
}

async function showEndgame() {
  const answer = await ask("line", place().get("line") ?? "");
  const { steps, spot } = answer;
  const mode = Object.hasOwn(MODES, place().get("show")) ? place().get("show") : "strategy";
  const after = (count, ...more) => ({ line: [...steps.slice(0, count).map((s) => s.chosen), ...more].join(", ") });
  const filter = place().get("only");
  const onward = (choice) => after(steps.length - 1, choice);
  const trail = steps.map((step, i) => {
    const choices = step.deal ? [step.chosen].filter(Boolean) : step.choices;
    const choose = (choice) =>
      step.deal
        ? link(after(i), { className: "chosen" }, cardText(choice))
        : link(after(i, choice), { className: choice === step.chosen ? "chosen" : "" }, choice);
    return make("div", { className: "step" }, link(after(i), { className: "who" }, step.who), ...choices.map(choose));
  });
  const modes = Object.entries(spot ? MODES : {}).map(([key, name]) =>
    link({ show: key }, { className: key === mode ? "mode chosen" : "mode", id: `mode-${key}` }, name));
  const pot = make("span", { className: "pot" }, `Pot ${short(answer.pot)}`);
  const left = make("section", { className: "board" }, make("div", { className: "bar" }, ...answer.board.map(card), pot, ...modes));
  const players = ["OOP", "IP"].map((seat, p) => [
    seat,
    short(answer.stacks[p]),
    ...(spot ? [fixed(spot.combos[p], 1), percent(spot.range_equity[p]), fixed(spot.range_pot_share[p]), percent(spot.range_realisation[p])] : []),
  ]);
  const right = make("section", {}, table(["player", "stack", ...(spot ? ["combos", "equity", "EV", "EQR"] : [])], players));
  right.append(copyButtons(answer.ranges));
  const last = steps.at(-1);
  if (spot) {
    const totals = spot.actions.map((action, a) => {
      const share = make("b", {}, percent(mean(spot.hands, (hand) => hand.strategy[a])));
      return link(onward(action), { style: { background: answer.colours[a] } }, action, share);
    });
    const details = make("div", { id: "combos" }, make("p", { className: "note" }, "Point at a hand to see its combos."));
    const only = spot.actions.indexOf(filter);
    const reach = spot.line ? `; the line is reached ${+(100 * spot.reach).toPrecision(3)}% of the time` : "";
    left.append(grid(answer, mode, only, details));
    if (spot.rare) right.prepend(make("p", { id: "rare", role: "alert" }, spot.warning));
    right.append(make("h2", {}, `${last.who} to act${reach}`), make("div", { id: "totals" }, ...totals));
    right.append(actionFilter(spot.actions, only), details, categories(answer));
    const key = "EV is the chips that a hand takes of the pot, so folding is 0. EQR is EV over equity times pot.";
    right.append(make("p", { className: "note" }, key));
  } else if (last.deal) {
    left.append(make("h2", {}, `Pick the ${last.who}`), cardPicker(last.choices, onward));
  } else {
    left.append(make("h2", {}, `The hand ends in a ${last.who}.`));
  }
  return [trail, [left, right]];
}

// Any other game.

const searchBox = make("input", { id: "search", type: "search", placeholder: "Words to look for" });
const matches = make("div", { id: "matches" });
const searchPanel = make("section", {}, make("h2", {}, "Information states"), searchBox, matches);

async function search() {
  const text = searchBox.value;
  const answer = await ask("search", text);
  if (text !== searchBox.value) return;
  const shown = answer.count > answer.matches.length ? `; the first ${answer.matches.length} are shown` : "";
  matches.replaceChildren(
    make("p", { className: "note" }, `${answer.count} found${shown}. ${answer.note}`),
    ...answer.matches.map((match) => link({ history: match.history.join(",") }, {}, match.key || '""')),
  );
}

async function showState() {
  const state = await ask("state", place().get("history") ?? "");
  const ids = state.steps.map((step) => step.id);
  const after = (count, ...more) => ({ history: [...ids.slice(0, count), ...more].join(",") });
  const trail = [...state.steps, { who: state.who }].map((step, i) => {
    const chosen = "id" in step ? [link(after(i + 1), { className: "chosen" }, step.name || `#${step.id}`)] : [];
    return make("div", { className: "step" }, link(after(i), { className: "who" }, step.who), ...chosen);
  });
  const players = Array.from({ length: state.players }, (_, p) => p);
  const left = make("section", {});
  if (state.returns) {
    const rows = players.map((p) => [`player ${p}`, short(state.returns[p])]);
    left.append(make("h2", {}, "The game is over"), table(["", "return"], rows));
  } else {
    const rows = state.actions.map((action) => [
      link(after(ids.length, action.id), {}, action.name || `#${action.id}`),
      fixed(action.probability, 4),
      ...players.map((p) => fixed(action.values?.[p] ?? null, 4)),
    ]);
    const header = ["action", "probability", ...players.map((p) => `value to player ${p}`)];
    const hidden = state.hidden ? ` ${state.hidden} less likely actions are not shown.` : "";
    left.append(
      make("h2", {}, `To move: ${state.who}`),
      Object.assign(table(header, rows), { id: "actions" }),
      make("p", { className: "note" }, `A value is ${state.meaning}.${hidden}`),
    );
  }
  if (state.info_state !== null) left.append(make("h2", {}, "Information state"), make("pre", {}, state.info_state));
  left.append(make("h2", {}, "State"), make("pre", {}, state.text));
  return [trail, [left, searchPanel]];
}

function complain(error) {
  byId("error").replaceChildren(error.message, " ", make("a", { href: "#" }, "Go to the start."));
  byId("error").hidden = false;
}

async function start() {
  const about = await ask("about");
  document.title = byId("file").textContent = about.file;
  byId("game").textContent = about.game;
  byId("accuracy").textContent = about.accuracy ?? "";
  let latest = 0;
  window.onhashchange = async () => {
    const mine = ++latest;
    byId("main").ariaBusy = "true";
    const shown = await (about.kind === "holdem" ? showEndgame() : showState()).catch((error) => error);
    if (mine !== latest) return;
    byId("error").hidden = true;
    if (shown instanceof Error) complain(shown);
    const [trail, sections] = shown instanceof Error ? [[], []] : shown;
    const focused = document.activeElement;
    const wasInside = focused.closest("#main, #steps");
    byId("steps").replaceChildren(...trail);
    byId("steps").scrollLeft = byId("steps").scrollWidth;
    byId("main").replaceChildren(...sections);
    // The keyboard stays on the same control, or else goes to the next choice.
    const next = document.querySelector("#totals a, #cards a, #actions a") ?? document.querySelector(".step:last-child a");
    if (wasInside) (byId(focused.id) ?? next)?.focus({ preventScroll: true });
    byId("main").ariaBusy = "false";
  };
  searchBox.oninput = () => search().catch(complain);
  if (about.kind !== "holdem") await search();
  await window.onhashchange();
}

start().catch(complain);
