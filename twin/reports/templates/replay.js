(() => {
  const { tracks, tips, minutes, moments } = JSON.parse(document.getElementById("frames").textContent);
  const [slider, button, moment, tip] = ["time", "play", "moment", "tip"].map((id) => document.getElementById(id));
  const svg = document.querySelector("#picture svg");
  const marks = [...svg.children];
  const applied = [];
  const last = minutes.length - 1;
  let pointed, timer;

  // The index of the last of the sorted `values` that is at most `limit`.
  function latest(values, limit) {
    let [low, high] = [0, values.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (values[middle] <= limit) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  function show(frame) {
    slider.value = frame;
    slider.setAttribute("aria-valuetext", moments[frame]);
    moment.textContent = moments[frame];
    tracks.forEach(([child, attribute, values, frames, codes], track) => {
      const code = codes[latest(frames, frame)];
      if (code === applied[track]) return;
      applied[track] = code;
      if (attribute === "text") marks[child].textContent = values[code];
      else marks[child].setAttribute(attribute, values[code]);
    });
    tell();
  }

  function tell() {
    tip.hidden = !pointed;
    if (!pointed) return;
    const [title, readings] = tips[pointed.dataset.tip];
    const { state, island } = pointed.dataset;
    const lines = readings
      .filter(([, values]) => values[slider.value] !== null)
      .map(([label, values]) => label.replace("{}", values[slider.value].toLocaleString("en")));
    const leader = island && (island === "dark" ? island : `in the island led from bus ${island}`);
    tip.textContent = [title, state, leader, ...lines].filter(Boolean).join("\n");
  }

  function pause() {
    timer = clearInterval(timer);
    button.textContent = "Play";
  }

  function advance() {
    show(Math.min(slider.valueAsNumber + 1, last));
    if (slider.valueAsNumber === last) pause();
  }

  button.addEventListener("click", () => {
    if (timer) return pause();
    if (slider.valueAsNumber === last) show(0);
    button.textContent = "Pause";
    timer = setInterval(advance, Math.min(Math.max(30000 / minutes.length, 30), 400));
  });
  slider.addEventListener("input", () => show(slider.valueAsNumber));
  for (const link of document.querySelectorAll("[data-minute]")) {
    link.addEventListener("click", () => {
      pause();
      show(latest(minutes, Number(link.dataset.minute) + 1e-6));
    });
  }

  const view = svg.viewBox.baseVal;
  const { width, height } = view;

  function look(x, y, scale) {
    [view.width, view.height] = [width * scale, height * scale];
    view.x = Math.min(Math.max(x, 0), width - view.width);
    view.y = Math.min(Math.max(y, 0), height - view.height);
  }

  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = svg.getBoundingClientRect();
    const scale = Math.min(Math.max((view.width / width) * Math.exp(event.deltaY / 300), 0.04), 1);
    const x = view.x + ((event.clientX - box.left) / box.width) * (view.width - width * scale);
    const y = view.y + ((event.clientY - box.top) / box.height) * (view.height - height * scale);
    look(x, y, scale);
  }, { passive: false });
  svg.addEventListener("dblclick", () => look(0, 0, 1));
  svg.addEventListener("pointermove", (event) => {
    const units = view.width / svg.clientWidth;
    if (event.buttons) look(view.x - event.movementX * units, view.y - event.movementY * units, view.width / width);
    pointed = event.target.closest("[data-tip]");
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - 270)}px`;
    tip.style.top = `${event.clientY + 14}px`;
    tell();
  });
  svg.addEventListener("pointerleave", () => {
    pointed = null;
    tell();
  });
})();
