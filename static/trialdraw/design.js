// Shows a method's own settings only while that method is chosen.
document.addEventListener("DOMContentLoaded", () => {
  const method = document.getElementById("id_method");
  if (!method) return;
  const show = () => {
    for (const section of document.querySelectorAll('fieldset[class*="of-method-"]')) {
      section.hidden = !section.classList.contains(`of-method-${method.value}`) && !section.querySelector(".errorlist");
    }
  };
  method.addEventListener("change", show);
  show();
});
