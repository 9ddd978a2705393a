"use strict";

// The page holds every step already. This only chooses which one is shown.
function stepper(finding) {
  const steps = finding.querySelectorAll(".step");
  const list = finding.querySelector(".flow ol");
  const buttons = finding.querySelectorAll("button");
  const last = steps.length - 1;
  let at = last;

  const target = (key) => ({ Home: 0, ArrowLeft: at - 1, ArrowRight: at + 1, End: last })[key];

  function show(index) {
    steps[at].hidden = true;
    list.children[at].removeAttribute("aria-current");
    at = Math.max(0, Math.min(last, index));
    steps[at].hidden = false;
    const item = list.children[at];
    item.setAttribute("aria-current", "step");
    list.scrollTop = item.offsetTop - (list.clientHeight - item.offsetHeight) / 2;
    // A button that is really disabled would drop the focus.
    const spent = [at === 0, at === 0, at === last, false];
    buttons.forEach((button, n) => button.setAttribute("aria-disabled", spent[n]));
  }

  function press(key) {
    if (target(key) === undefined) return false;
    show(target(key));
    finding.querySelector(".spoken").textContent = steps[at].querySelector(".command").textContent;
    if (key === "End") steps[at].querySelector(".first")?.scrollIntoView({ block: "nearest" });
    return true;
  }

  buttons.forEach((button) => button.addEventListener("click", () => press(button.dataset.key)));
  [...list.children].forEach((item, index) => item.addEventListener("click", () => show(index)));
  finding.querySelector(".controls").hidden = false;
  show(last);
  return press;
}

const findings = [...document.querySelectorAll(".finding")];
const presses = new Map(findings.map((finding) => [finding, stepper(finding)]));

function heightInView(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return Math.min(bottom, innerHeight) - Math.max(top, 0);
}

// Keys go to the finding that has the focus, unless it is out of sight; then to the most visible.
function activeFinding() {
  const visible = findings.filter((finding) => heightInView(finding) > 0);
  const focused = visible.find((finding) => finding.contains(document.activeElement));
  return focused ?? visible.sort((a, b) => heightInView(b) - heightInView(a))[0];
}

document.addEventListener("keydown", (event) => {
  if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if (event.target.closest(".wide")) return; // its arrows scroll it
  if (presses.get(activeFinding())?.(event.key)) event.preventDefault();
});
