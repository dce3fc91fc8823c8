// The form for a new lab result, or for editing one. What is typed outlasts a look at another view.

import { post } from "../api.js";
import { now, redraw, settingsOf } from "../app.js";
import { className, sum } from "../charts/sludge.js";
import { asOperator, changeButton, field, notify, parse, submitting } from "../dialogs.js";
import { h } from "../dom.js";
import { dateTime, localTime, quantity } from "../format.js";
import { panel } from "../parts/layout.js";

const USUAL_SIEVES_UM = [212, 425, 630, 1000, 1400, 2000];
const MOST_SIEVES = 30;

const drafts = new Map(); // by reactor: what is `typed`, the result being `edited`, and a `problem`

function begin(name, draft = { typed: {} }) {
  drafts.set(name, draft);
  redraw();
}

export function edit(result) {
  const typed = {
    sampled: localTime(result.sampled_s),
    mlss: result.mlss_g_l,
    svi5: result.svi5_ml_g,
    svi30: result.svi30_ml_g,
    sieves: result.sieves_um.join(", ") || null,
    ...Object.fromEntries(result.g_l.map((mass, n) => [`class${n}`, mass])),
  };
  begin(result.reactor, { typed, edited: result });
  document.querySelector("form.lab").scrollIntoView({ block: "center" });
}

function entryOf(name, typed, sieves, names, edited) {
  const masses = names.map((_, n) => typed[`class${n}`]);
  const sieved = masses.some((mass) => mass.trim());
  const optional = (text, what) => (text.trim() ? parse(text, what) : null);
  const sameTime = edited && typed.sampled === localTime(edited.sampled_s);
  return {
    reactor: name,
    sampled_at: (!sameTime && typed.sampled) || null,
    replaces_s: edited?.sampled_s,
    mlss_g_l: optional(typed.mlss, "MLSS"),
    svi5_ml_g: optional(typed.svi5, "SVI₅"),
    svi30_ml_g: optional(typed.svi30, "SVI₃₀"),
    sieves_um: sieved ? sieves.map((sieve) => parse(sieve, "Sieves")) : [],
    g_l: sieved ? masses.map((mass, n) => parse(mass, `Class ${names[n]} µm`)) : [],
  };
}

function savedText(saved, others) {
  const merged = others.some((other) => other.sampled_s === saved.sampled_s);
  const done = merged ? `Merged into the result of ${dateTime(saved.sampled_s)}.` : "Result saved.";
  if (saved.too_old) return `${done} It is too old to change the estimate.`;
  return saved.mlss_g_l == null && !saved.g_l.length ? done : `${done} The estimate follows.`;
}

export function entryPanel({ name }, results) {
  if (!drafts.has(name)) drafts.set(name, { typed: {} });
  const draft = drafts.get(name);
  const { typed, edited } = draft;
  const last = results.findLast((result) => result.sieves_um.length)?.sieves_um;
  const sievesText =
    typed.sieves ?? (last ?? settingsOf(name).sieves_um ?? USUAL_SIEVES_UM).join(", ");
  const sieves = sievesText
    .split(/[\s,;]+/)
    .filter(Boolean)
    .slice(0, MOST_SIEVES + 1);
  const names = [0, ...sieves].map((from, n) => className(from, sieves[n]));
  const masses = names.map((_, n) => `${typed[`class${n}`] ?? ""}`).filter(Boolean);
  const total = sum(masses.map((mass) => Number(mass.replace(",", "."))));
  const input = (key, attributes) =>
    h("input", { name: key, value: `${typed[key] ?? ""}`, autocomplete: "off", ...attributes });
  const decimal = (key) => input(key, { inputmode: "decimal" });

  const send = async (values) => {
    const entry = entryOf(name, values, sieves, names, edited);
    const saved = await asOperator(() => post("lab", entry));
    const others = results.filter((result) => result.sampled_s !== edited?.sampled_s);
    notify(savedText(saved, others));
    begin(name);
  };
  const show = (problem) => {
    draft.problem = problem;
    redraw();
  };
  const oninput = ({ currentTarget }) => {
    draft.typed = Object.fromEntries(new FormData(currentTarget));
    redraw();
  };
  const present = now() == null ? "" : `, ${localTime(now()).replace("T", " ")}`;
  const form = h(
    "form.lab",
    { onsubmit: submitting(send, show), oninput },
    field(
      "Sampled at",
      input("sampled", { type: "datetime-local", required: Boolean(edited) }),
      edited ? "Plant time." : `Plant time. Empty means now${present}.`,
      " Results of one minute are merged.",
    ),
    field("MLSS, g/L", decimal("mlss"), "Give whatever was measured, and leave the rest empty."),
    h(
      "fieldset",
      h("legend", "Sludge volume index, mL/g"),
      field("After 5 min", decimal("svi5")),
      field("After 30 min", decimal("svi30")),
    ),
    field("Sieves, µm", input("sieves", { value: sievesText })),
    h(
      "fieldset",
      h("legend", "Sludge in each class, g/L"),
      names.map((text, n) => field(`${text} µm`, decimal(`class${n}`))),
    ),
    h("p.problem", { role: "alert" }, draft.problem || null),
    h(
      ".buttons",
      h("span.note", masses.length > 0 && `Classes add up to ${quantity(total, "g/L", 2)}`),
      edited && h("button", { type: "button", onclick: () => begin(name) }, "Cancel"),
      changeButton("Save result", null, { class: "primary" }),
    ),
  );
  const title = edited
    ? `Edit the result of ${dateTime(edited.sampled_s)}`
    : `Enter a result for ${name}`;
  return panel("entry", title, null, form);
}
