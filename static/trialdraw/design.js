// Shows only what the chosen method uses, and suggests the codes of the chosen allocation and mode fields.
document.addEventListener("DOMContentLoaded", () => {
  const form = document.getElementById("design_form"), all = (selector) => [...form.querySelectorAll(selector)];
  if (!form) return;  // The admin also loads this on its list of designs, and where one is removed.
  const codes = JSON.parse(document.getElementById("codes").textContent);
  const codesOf = (name) => codes[form.elements[name].value] ?? {};

  const showWhatIsUsed = () => {
    for (const part of all('[class*="of-method-"]')) {
      part.hidden = !part.classList.contains(`of-method-${form.elements.method.value}`) && !part.querySelector(".errorlist");
    }
    const heads = all(".mode-head");
    const hasModeField = form.elements.mode_field.value && !form.elements.mode_field.closest("[hidden]");
    const hasModes = hasModeField || heads.length > 1 || heads[0]?.querySelector("input").value;
    for (const head of heads) head.hidden = !hasModes;
    form.querySelector(".add-mode").hidden = !hasModeField;
  };
  const suggest = (name) => document.getElementById(`codes-of-${name}`).replaceChildren(
    ...Object.entries(codesOf(name)).map(([code, label]) => new Option(label, code)));
  const nameArms = () => {
    const labels = new Map(Object.entries(codesOf("field")));
    for (const code of all("[list=codes-of-field]")) {
      form.elements[code.name.replace(/code$/, "label")].placeholder = labels.get(code.value) ?? "";
    }
  };
  const follow = () => {
    showWhatIsUsed();
    ["field", "mode_field"].forEach(suggest);
    nameArms();
  };
  form.addEventListener("change", follow);
  follow();
});
