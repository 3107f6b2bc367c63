// Shows and hides questions, and recalculates, as people type. The server works it out, so there is one set of rules.
"use strict";

{
  const form = document.querySelector(".data-form");
  const warning = form.querySelector(".out-of-touch");
  let asking = false;
  let outdated = false;

  function setText(element, text) {
    if (element && element.textContent !== text) element.textContent = text;
  }

  function show({ hidden, remarks, calculated }) {
    const inapplicable = new Set(hidden);
    for (const question of form.querySelectorAll(".questions > .question")) {
      const name = question.id.slice("div_id_".length);
      question.classList.toggle("inapplicable", inapplicable.has(name));
      setText(question.querySelector(".remark"), Object.hasOwn(remarks, name) ? remarks[name] : "");
    }
    for (const [name, result] of Object.entries(calculated)) setText(document.getElementById(`id_${name}`), result);
  }

  // One request at a time, so answers cannot arrive out of order, and fast typing makes no queue.
  async function refresh() {
    outdated = true;
    if (asking) return;
    asking = true;
    try {
      while (outdated) {
        outdated = false;
        const body = new URLSearchParams(new FormData(form));
        body.set("as-typed", "1");
        const signal = AbortSignal.timeout(15000);
        const response = await fetch(location.pathname, { method: "POST", body, redirect: "error", signal });
        const answer = await response.json();
        // One about half-typed text could hide the question that is being filled in by now.
        if (!outdated) show(answer);
      }
      warning.hidden = true;
    } catch {
      warning.hidden = false;
    }
    asking = false;
  }

  function isChanged(box) {
    if (box.options) return box.value !== (box.querySelector("[selected]")?.value ?? "");
    return box.checked !== box.defaultChecked || box.value !== box.defaultValue;
  }

  function moveSlider(slider, box) {
    slider.classList.toggle("unset", box.value.trim() === "");
    if (box.value.trim() !== "") slider.value = box.value;
  }

  for (const slider of form.querySelectorAll("input[type=range]")) {
    const box = slider.closest(".question").querySelector(".form-control");
    moveSlider(slider, box);
    window.addEventListener("pageshow", () => moveSlider(slider, box));
    box.addEventListener("input", () => moveSlider(slider, box));
    slider.addEventListener("input", () => {
      box.value = slider.value;
      moveSlider(slider, box);
    });
    // Choosing the very place where it rests moves nothing.
    slider.addEventListener("click", () => slider.dispatchEvent(new Event("input", { bubbles: true })));
  }

  for (const caution of form.querySelectorAll("[data-until-answered]")) {
    const answer = () => new FormData(form).get(caution.dataset.untilAnswered) ?? "";
    const update = () => (caution.hidden = /[\p{L}\p{N}]/u.test(answer()));
    form.addEventListener("input", update);
    update();
  }

  form.addEventListener("input", (event) => (event.target.closest("[data-watched]") || !warning.hidden) && refresh());
  // Going back, a browser refills the boxes without a word. On a slow line, people start before this script does.
  window.addEventListener("pageshow", () => {
    for (const box of form.querySelectorAll("input[name], select, textarea")) {
      if (isChanged(box)) box.dispatchEvent(new Event("input", { bubbles: true }));
    }
    if (performance.getEntriesByType("navigation")[0]?.type === "back_forward") refresh();
  });
}
