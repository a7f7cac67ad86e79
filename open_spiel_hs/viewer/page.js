"use strict";
// The address after # names what is shown. Text from a game only ever goes into text nodes.

const RANKS = "AKQJT98765432";
const SUITS = { s: "♠", h: "♥", d: "♦", c: "♣" };
const MODES = { strategy: "Strategy", ev: "EV", equity: "Equity" };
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
  return make("a", { href: `#${next}`, ...properties }, ...children);
}

function table(header, rows) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  return make("table", {}, row("th", header), ...rows.map((cells) => row("td", cells)));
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

function combos(spot, name, hands) {
  const rows = hands.map((hand) => [
    make("span", {}, card(hand.hand.slice(0, 2)), card(hand.hand.slice(2))),
    fixed(hand.weight),
    percent(hand.equity),
    fixed(hand.pot_share),
    ...hand.strategy.map(percent),
  ]);
  return [make("h2", {}, name), table(["hand", "weight", "equity", "EV", ...spot.actions], rows)];
}

function grid({ spot, colours }, mode, details) {
  const classes = {};
  for (const hand of spot.hands) (classes[className(hand.hand)] ??= []).push(hand);
  const weight = (name) => sum(classes[name] ?? [], (hand) => hand.weight) / (classes[name]?.length ?? 1);
  const heaviest = Math.max(...Object.keys(classes).map(weight));
  const figure = (name) => mean(classes[name], (hand) => (mode === "ev" ? hand.pot_share : hand.equity));
  const figures = Object.keys(classes).map(figure).filter((x) => x !== null);
  const [low, high] = mode === "ev" ? [Math.min(0, ...figures), Math.max(...figures)] : [0, 1];
  const cells = [];
  for (let i = 0; i < 169; i++) {
    const [row, column] = [Math.floor(i / 13), i % 13];
    const suffix = row === column ? "" : row < column ? "s" : "o";
    const name = RANKS[Math.min(row, column)] + RANKS[Math.max(row, column)] + suffix;
    const cell = make("div", { className: "cell", id: `cell-${name}` }, make("b", {}, name));
    cells.push(cell);
    if (!weight(name)) continue;
    const hands = classes[name];
    let background = bands(colours, spot.actions.map((_, a) => mean(hands, (hand) => hand.strategy[a])));
    if (mode !== "strategy") {
      const value = figure(name);
      background = value === null ? "#ccc" : `hsl(${(120 * (value - low)) / (high - low || 1)} 65% 68%)`;
      cell.append(make("i", {}, mode === "ev" ? fixed(value, high < 10 ? 2 : 1) : percent(value)));
    }
    const height = `${Math.max(6, (100 * weight(name)) / heaviest)}%`;
    cell.prepend(make("div", { style: { height, background } }));
    cell.classList.add("held");
    cell.tabIndex = 0;
    cell.onmouseenter = cell.onfocus = () => {
      for (const other of cells) other.classList.toggle("shown", other === cell);
      details.replaceChildren(...combos(spot, name, hands));
    };
  }
  return make("div", { id: "grid" }, ...cells);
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
    link({ show: key }, { className: key === mode ? "mode chosen" : "mode" }, name));
  const pot = make("span", { className: "pot" }, `Pot ${short(answer.pot)}`);
  const left = make("section", {}, make("div", { className: "bar" }, ...answer.board.map(card), pot, ...modes));
  const players = ["OOP", "IP"].map((seat, p) => [
    seat,
    short(answer.stacks[p]),
    ...(spot ? [fixed(spot.combos[p], 1), percent(spot.range_equity[p]), fixed(spot.range_pot_share[p])] : []),
  ]);
  const right = make("section", {}, table(["player", "stack", ...(spot ? ["combos", "equity", "EV"] : [])], players));
  const last = steps.at(-1);
  if (spot) {
    const totals = spot.actions.map((action, a) => {
      const share = make("b", {}, percent(mean(spot.hands, (hand) => hand.strategy[a])));
      return link(onward(action), { style: { background: answer.colours[a] } }, action, share);
    });
    const reached = spot.hands.some((hand) => hand.frequency);
    const hint = reached ? "Point at a hand to see its combos." : "This line is never played.";
    const details = make("div", { id: "combos" }, make("p", { className: "note" }, hint));
    left.append(grid(answer, mode, details));
    right.append(make("h2", {}, `${last.who} to act`), make("div", { id: "totals" }, ...totals), details);
    right.append(make("p", { className: "note" }, "EV is the chips that a hand takes of the pot, so folding is 0."));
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
  let latest = 0;
  window.onhashchange = async () => {
    const mine = ++latest;
    byId("main").ariaBusy = "true";
    const shown = await (about.kind === "holdem" ? showEndgame() : showState()).catch((error) => error);
    if (mine !== latest) return;
    byId("error").hidden = true;
    if (shown instanceof Error) complain(shown);
    const [trail, sections] = shown instanceof Error ? [[], []] : shown;
    byId("steps").replaceChildren(...trail);
    byId("steps").scrollLeft = byId("steps").scrollWidth;
    byId("main").replaceChildren(...sections);
    byId("main").ariaBusy = "false";
  };
  searchBox.oninput = () => search().catch(complain);
  if (about.kind !== "holdem") await search();
  await window.onhashchange();
}

start().catch(complain);
