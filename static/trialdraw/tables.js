// Adds a row to a table of the admin, from the table's template. A row may hold tables of its own.
document.addEventListener("click", ({ target }) => {
  if (!target.matches("button.add-row")) return;
  const table = target.closest("[data-prefix]"), prefix = table.dataset.prefix;
  const template = [...table.querySelectorAll("template")].find((each) => each.closest("[data-prefix]") === table);
  const count = table.querySelector(`[name="${prefix}-TOTAL_FORMS"]`);
  template.insertAdjacentHTML("beforebegin", template.innerHTML.replaceAll(`${prefix}-__prefix__`, `${prefix}-${count.value++}`));
  const row = template.previousElementSibling;
  row.dispatchEvent(new Event("change", { bubbles: true }));
  row.querySelector("select, input:not([type=hidden])").focus();
});
