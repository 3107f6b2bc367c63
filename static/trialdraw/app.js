// Conveniences only: every page works without them, and the server is safe against a double click on its own.
"use strict";

for (const form of document.querySelectorAll("form[method=post]")) {
  let unsaved = form.getAttribute("data-guard-changes") === "changed";
  if (form.hasAttribute("data-guard-changes")) {
    form.addEventListener("input", () => (unsaved = true));
    window.addEventListener("beforeunload", (event) => unsaved && event.preventDefault());
  }
  form.addEventListener("submit", (event) => {
    if (form.hasAttribute("aria-busy")) return event.preventDefault();
    unsaved = false;
    form.setAttribute("aria-busy", "true");
    // If the network drops the request, the button must come back to life.
    setTimeout(() => form.removeAttribute("aria-busy"), 8000);
  });
  window.addEventListener("pageshow", () => form.removeAttribute("aria-busy"));
}

// A link to a question puts the keyboard there too.
function focusLinkedQuestion() {
  const question = location.hash.startsWith("#div_id_") && document.getElementById(location.hash.slice(1));
  if (question) (question.querySelector("input:checked") || question.querySelector("input, select, textarea"))?.focus();
}
window.addEventListener("load", focusLinkedQuestion);
window.addEventListener("hashchange", focusLinkedQuestion);
