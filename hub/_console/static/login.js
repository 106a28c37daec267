// The password dialog, for a hub that asks for one.

import { $, make, tell } from "./dom.js";

async function post(route, body) {
  try {
    const response = await fetch(`api/v1/${route}`, { method: "POST", body: JSON.stringify(body) });
    return response.ok ? null : await response.text();
  } catch {
    return "The hub does not answer.";
  }
}

/** Where the hub keeps the password, if it made one itself. */
async function fetchHint() {
  try {
    const response = await fetch("api/v1/login");
    return response.ok ? await response.text() : "";
  } catch {
    return "";
  }
}

export function attachLogin(link) {
  const dialog = $("login");
  const hint = Object.assign(make("p", "callout"), { id: "login-hint", hidden: true });
  $("login-problem").before(hint);
  const ask = async () => {
    if (!link.needsLogin || dialog.open) return;
    dialog.showModal();
    tell(hint, await fetchHint());
  };
  link.addEventListener("lost", ask);
  dialog.addEventListener("close", ask);
  dialog.addEventListener("submit", async (event) => {
    event.preventDefault();
    const problem = await post("login", { password: $("password").value });
    tell($("login-problem"), problem);
    $("password").value = "";
    if (problem) return;
    link.needsLogin = false;
    dialog.close();
    link.connect();
  });
  $("log-out").addEventListener("click", async () => {
    if (!(await post("logout", {}))) location.reload();
  });
}
