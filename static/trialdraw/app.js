// Conveniences only: every page works without them, and the server is safe against a double click on its own.
"use strict";

for (const form of document.querySelectorAll("form[method=post]")) {
  let unsaved = form.getAttribute("data-guard-changes") === "changed";
  let saving = false;
  if (form.hasAttribute("data-guard-changes")) {
    form.addEventListener("input", () => (unsaved = true));
    window.addEventListener("beforeunload", (event) => {
      if (unsaved && !saving) event.preventDefault();
      // If the page is still here afterwards, the save may never have arrived.
      saving = false;
    });
  }
  form.addEventListener("submit", (event) => {
    if (form.hasAttribute("aria-busy")) return event.preventDefault();
    saving = true;
    if (event.submitter?.name === "download") return;
    form.setAttribute("aria-busy", "true");
    // If the network drops the request, the button must come back to life.
    setTimeout(() => form.removeAttribute("aria-busy"), 8000);
  });
  window.addEventListener("pageshow", () => form.removeAttribute("aria-busy"));
}

// Back from the single sign-on provider, the person has already pressed the button that this form stands for.
document.querySelector("form[data-send-at-once]")?.requestSubmit();

// A running job's panel refreshes itself, and the whole page once the job has ended.
async function followJob() {
  const panel = document.querySelector("[data-running-job]");
  if (!panel) return;
  try {
    // The header tells the server that nobody asked, so this keeps nobody signed in.
    const response = await fetch(location.href, { headers: { "X-Unattended": "1" }, redirect: "manual" });
    if (response.status > 500) throw new Error("Unavailable");
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.querySelector("[data-running-job]");
    if (fresh) {
      panel.innerHTML = fresh.innerHTML;
    } else if (!document.querySelector("form[aria-busy]")) {
      // Loading the page would cut off a form that is being sent. And reload() would resend the form that led here.
      return location.replace(location.href.split("#")[0]);
    }
  } catch {
    // The server may be restarting. The job survives that, so keep asking.
  }
  setTimeout(followJob, 700);
}
setTimeout(followJob, 300);

// A link to a question puts the keyboard there too.
function focusLinkedQuestion() {
  const question = location.hash.startsWith("#div_id_") && document.getElementById(location.hash.slice(1));
  if (question) (question.querySelector("input:checked") || question.querySelector("input, select, textarea"))?.focus();
}
window.addEventListener("load", focusLinkedQuestion);
window.addEventListener("hashchange", focusLinkedQuestion);
