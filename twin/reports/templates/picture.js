// The SVG text of a chart, or of one of its panels, at a width that does not depend on the window.
function picture(chart, panel) {
  const data = panel ? panel.traces.map((index, place) => ({ ...chart.data[index], ...panel.changes[place] })) : chart.data;
  const layout = panel ? panel.layout : { ...chart.layout, width: chart.width };
  return Plotly.toImage({ data, layout }, { format: "svg", imageDataOnly: true, width: layout.width, height: layout.height });
}
