// One chart at a time, so that the page answers while they are drawn. Those in a folded part wait until it opens.
async function drawCharts() {
  for (const chart of document.querySelectorAll(".chart")) {
    if (chart.dataset.begun || chart.closest("details:not([open])")) continue;
    chart.dataset.begun = "yes";
    await new Promise((resume) => setTimeout(resume));
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    await Plotly.newPlot(chart, data, layout, {
      responsive: true,
      displaylogo: false,
      modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
      toImageButtonOptions: { format: "svg", filename: chart.dataset.name },
    });
  }
}

drawCharts().then(() => {
  document.addEventListener("toggle", drawCharts, true);
  return drawCharts();
}).then(() => (document.body.dataset.drawn = "all"));

document.addEventListener("click", async ({ target }) => {
  if (!target.matches(".saving button")) return;
  const chart = JSON.parse(target.closest("figure").querySelector("script").textContent);
  const svg = await picture(chart, chart.panels[target.value]);
  const href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  Object.assign(document.createElement("a"), { href, download: `${target.dataset.file}.svg` }).click();
});
