// Changes: the login they may need, the questions they ask, and their outcome.

import { post, remove } from "./api.js";
import { app } from "./app.js";
import { h, patch } from "./dom.js";
import { connect } from "./live.js";

const NOTICE_MS = 6000;
let noticeTimer;

export function notify(text) {
  const notice = document.getElementById("notice");
  patch(notice, h("p", text));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => patch(notice), NOTICE_MS);
}

export const field = (label, control, ...hint) =>
  h("label.field", h("span", label), control, hint.length > 0 && h("small", hint));

/** A decimal comma is as good as a point. */
export function parse(text, what) {
  const typed = text.trim();
  if (!/^(\d+[.,]?\d*|[.,]\d+)$/.test(typed))
    throw new Error(`${what}: give a number, such as 1.25.`);
  return Number(typed.replace(",", "."));
}

export const reasonField = (required, placeholder) =>
  field(
    required ? "Reason" : "Reason (optional)",
    h("input", { name: "reason", required, placeholder, maxlength: 500, autocomplete: "off" }),
  );

/** A form's submit handler. A refusal appears in the form's `.problem`, and nothing typed is lost. */
export const submitting = (send, show) => async (event) => {
  event.preventDefault();
  const form = event.currentTarget;
  if (form.sending) return;
  form.sending = true;
  patch(document.getElementById("notice")); // it speaks of an earlier entry
  try {
    await send(Object.fromEntries(new FormData(form, event.submitter)), form);
    show("");
  } catch (error) {
    show(error.message);
  }
  form.sending = false;
};

/**
 * Resolves to true once `send` has succeeded, or to false if the person backs out. `confirm` may
 * be a list of buttons, and `send` gets the one that was pressed as `choice`.
 */
export function ask({ title, text, fields = [], confirm, send }) {
  const problem = h("p.problem", { role: "alert" });
  const finish = async (values) => {
    await send(values);
    dialog.close("sent");
  };
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h(
      "form",
      { onsubmit: submitting(finish, (message) => patch(problem, message || null)) },
      h("h2", title),
      text && h("p.note", text),
      fields,
      problem,
      h(
        ".buttons",
        h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
        Array.isArray(confirm)
          ? confirm.map((text) => h("button.primary", { name: "choice", value: text }, text))
          : h("button.primary", confirm),
      ),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "sent");
    };
  });
}

addEventListener("hashchange", () => document.querySelectorAll("dialog").forEach((d) => d.close()));

export const loginFields = () => [
  field("Name", h("input", { name: "name", required: true, autocomplete: "username" })),
  field(
    "Password",
    h("input", {
      name: "password",
      type: "password",
      required: true,
      autocomplete: "current-password",
    }),
  ),
];

export async function logIn({ name, password }) {
  app.session = await post("session", { name, password });
  await connect();
}

export const askLogin = (text) =>
  ask({ title: "Log in", text, fields: loginFields(), confirm: "Log in", send: logIn });

export const logOut = () => remove("session").then(connect, (error) => notify(error.message));

const OPERATOR_NEEDED = "Only an operator can change anything.";

/** Every button that changes something. Someone who is not logged in is asked to on a click. */
export function changeButton(text, onclick, { disabled, ...attributes } = {}) {
  const viewer = app.session.user != null && !app.session.may_change;
  const barred = { disabled: disabled || viewer || app.lost, title: viewer && OPERATOR_NEEDED };
  return h("button", { ...attributes, ...barred, onclick }, text);
}

/** Send a change as an operator, asking for the login if there is none or it has run out. */
export async function asOperator(send) {
  if (app.session.may_change) {
    try {
      return await send();
    } catch (error) {
      if (error.status !== 401) throw error;
      Object.assign(app.session, { user: null, may_change: false });
    }
  }
  if (!(await askLogin(OPERATOR_NEEDED))) throw new Error("Nothing was changed: not logged in.");
  return send();
}

/** A change that needs no questions. */
export const change = (send) => asOperator(send).catch((error) => notify(error.message));

/** A change that asks first; `done` is shown afterwards. */
export async function askChange({ send, done, ...question }) {
  if (!app.session.may_change && !(await askLogin(OPERATOR_NEEDED))) return;
  if (await ask({ ...question, send: (values) => asOperator(() => send(values)) })) notify(done);
}
