// The interactive map of a report. report_explorer.py writes the data that it reads.
"use strict";

const element = (id) => document.getElementById(id);
const BLUE = "#0072B2";
const BEHIND_SIGNED = "#B8B8B8";

async function unpacked(id) {
  const text = atob(element(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

// Text and numbers

/** Plotly reads tags, entities and templates in its labels. A user's text must stay as it is. */
const plain = (text) => String(text).replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);
const withUnit = (text, unit) => (unit === "%" ? `${text}%` : `${text} ${unit}`.trim());
const titled = (name, unit) => plain(unit ? `${name} (${unit})` : name);
const rounded = (number, digits) => String(Number(number.toPrecision(digits)));
const lines = (texts) => texts.map(plain).join("<br>");
const range = (length) => Array.from({ length }, (_, index) => index);

/** Three digits, or more where the whole map differs only in later ones. A chance is never shown as certain. */
function reading(layer, value) {
  if (!Number.isFinite(value)) return "none";
  if (layer.role === "chance") {
    return value < 1 ? "under 1%" : value > 99 ? "over 99%" : `${Math.round(value)}%`;
  }
  const [low, high] = layer.limits;
  const needed = Math.ceil(Math.log10(Math.abs(value) / (high - low)) + 2.5);
  return withUnit(rounded(value, Math.min(Math.max(needed, 3), 7)), layer.unit);
}

/** `coordinates` has an entry for each axis, which is null for those that go without saying. */
function place(axes, coordinates) {
  const texts = axes.map((axis, index) => {
    const value = coordinates[index];
    return value === null ? null : `${axis.name} = ${axis.isDate ? value : withUnit(rounded(value, 8), axis.unit)}`;
  });
  return texts.filter(Boolean).join(", ");
}

// What one slice holds

/** Each target of a slice: its index in a layer, its coordinates, and any name. On a grid, x runs fastest. */
function targetsIn(data, slice) {
  const { isGrid, coordinates, slices, names, areRegions } = data.targets;
  if (!isGrid) {
    return range(slices.length)
      .filter((index) => slices[index] === slice)
      .map((index) => ({
        index,
        at: coordinates.map((axis) => axis[index]),
        name: areRegions ? names[index] : `Target ${names[index]}`,
      }));
  }
  const [xs, ys = [null]] = data.plane.map((axis) => coordinates[axis]);
  const size = xs.length * ys.length;
  const start = slices.indexOf(slice) * size;
  return range(size).map((node) => {
    const inPlane = [xs[node % xs.length], ys[Math.floor(node / xs.length)]];
    return { index: start + node, at: data.axes.map((_, axis) => inPlane[data.plane.indexOf(axis)] ?? null) };
  });
}

function measured(variable, index) {
  const value = variable.values[index];
  if (variable.classes) return variable.classes[value];
  const side = ["< ", "", "> "][variable.sides[index] + 1];
  return withUnit(side + rounded(value, 7), variable.unit);
}

/** The samples of a slice that measured the layer's variable, or all of them if it has none. */
function samplesIn(data, slice, layer) {
  const { coordinates, slices, variables } = data.samples;
  const variable = variables.find((each) => each.name === layer.variable);
  return range(slices.length)
    .filter((index) => slices[index] === slice && (!variable || variable.values[index] !== null))
    .map((index) => {
      const at = coordinates.map((axis) => axis[index]);
      const title = variable ? `Sample: ${variable.name} ${measured(variable, index)}` : "Sample";
      return { at, value: variable?.values[index], text: lines([title, place(data.axes, at)]) };
    });
}

/** The layers that are read together with one. */
const groupOf = (data, layer) =>
  data.layers.filter((each) => each.subject === layer.subject && each.group === layer.group);

function readouts(data, layer, targets) {
  const group = [layer, ...groupOf(data, layer).filter((each) => each !== layer)];
  return targets.map((target) => {
    if (Number.isNaN(layer.values[target.index])) return "";
    const values = group.map((each) => `${each.name}: ${reading(each, each.values[target.index])}`);
    return lines([target.name, ...values, place(data.axes, target.at)].filter(Boolean));
  });
}

// Plotly's traces and layout

const valuesAt = (layer, targets) =>
  targets.map(({ index }) => (Number.isNaN(layer.values[index]) ? null : layer.values[index]));
const along = (points, axis) => points.map((point) => point.at[axis]);
const isAmount = (layer) => ["estimate", "lower", "upper"].includes(layer.role);

function mapTraces(data, layer, targets, samples) {
  const [x, y] = data.plane;
  const values = valuesAt(layer, targets);
  const text = readouts(data, layer, targets);
  const dots = (points, marker) => ({ mode: "markers", x: along(points, x), y: along(points, y), marker });

  let field;
  if (data.targets.isGrid) {
    const [xs, ys] = [x, y].map((axis) => data.targets.coordinates[axis]);
    const inRows = (flat) => ys.map((_, row) => flat.slice(row * xs.length, (row + 1) * xs.length));
    field = { type: "heatmap", x: xs, y: ys, z: inRows(values), text: inRows(text), coloraxis: "coloraxis" };
    field.hoverongaps = false;
  } else {
    const size = Math.min(Math.max(500 / Math.sqrt(targets.length), 5), 20);
    field = { ...dots(targets, { symbol: "square", size, color: values, coloraxis: "coloraxis" }), text };
  }

  const isCrowded = samples.length > 1500;
  const marker = isAmount(layer)
    ? { size: isCrowded ? 4 : 7, color: samples.map((sample) => sample.value), coloraxis: "coloraxis" }
    : { size: isCrowded ? 3 : 5, color: "black" };
  marker.line = { color: "white", width: isCrowded ? 0.4 : 0.9 };
  return [field, { ...dots(samples, marker), text: samples.map((sample) => sample.text) }];
}

/** The lower and upper edges of the band around a curve, if it has one. */
function bandOf(data, layer, targets) {
  const withRole = (role) => valuesAt(groupOf(data, layer).find((each) => each.role === role), targets);
  if (layer.role === "estimate") return [withRole("lower"), withRole("upper")];
  if (layer.role !== "mean") return [];
  const [means, sds] = [withRole("mean"), withRole("sd")];
  return [-2, 2].map((times) => means.map((mean, index) => (mean === null ? null : mean + times * sds[index])));
}

function lineTraces(data, layer, unsorted, samples) {
  const [axis] = data.plane;
  const targets = [...unsorted].sort((a, b) => (a.at[axis] > b.at[axis]) - (a.at[axis] < b.at[axis]));
  const x = along(targets, axis);
  const band = bandOf(data, layer, targets).map((y, edge) => ({
    x,
    y,
    mode: "lines",
    line: { width: 0 },
    fill: edge ? "tonexty" : "none",
    fillcolor: `${BLUE}40`,
    hoverinfo: "skip",
  }));
  const curve = {
    x,
    y: valuesAt(layer, targets),
    text: readouts(data, layer, targets),
    mode: data.targets.isGrid && targets.length > 1 ? "lines" : "lines+markers",
    line: { color: BLUE },
  };
  // Samples that are not on the curve's scale are ticks along the foot of the frame.
  const dots = isAmount(layer)
    ? { y: samples.map((sample) => sample.value), marker: { color: "black", size: 5 } }
    : { y: samples.map(() => 0.02), yaxis: "y2", marker: { symbol: "line-ns-open", color: "black" } };
  return [...band, curve, { ...dots, mode: "markers", x: along(samples, axis), text: samples.map((each) => each.text) }];
}

/** The targets' extent with a margin, so that samples beyond them do not widen the map. */
function extent(data, index) {
  const axis = data.axes[index];
  if (axis.isDate) return { type: "date" };
  const nodes = data.targets.coordinates[index];
  const low = nodes.reduce((a, b) => Math.min(a, b));
  const high = nodes.reduce((a, b) => Math.max(a, b));
  if (low === high) return { type: "linear" };
  const margin = (high - low) * (data.targets.isGrid ? 0.5 / (nodes.length - 1) : 0.08);
  const ends = [low - margin, high + margin];
  return { type: "linear", range: axis.pointsDown ? ends.reverse() : ends };
}

function layoutOf(data, layer) {
  const framed = { automargin: true, zeroline: false, showline: true, mirror: true, linecolor: "#888", ticks: "outside" };
  const [xaxis, yaxis] = data.plane.map((index) => ({
    ...framed,
    ...extent(data, index),
    title: { text: titled(data.axes[index].name, data.axes[index].unit) },
    exponentformat: "none",
    showgrid: false,
    constrain: "domain",
  }));
  const layout = {
    xaxis,
    // The reader's zoom outlasts a change of layer.
    uirevision: "kept",
    showlegend: false,
    hovermode: "closest",
    hoverdistance: yaxis && data.targets.isGrid ? 3 : 20,
    hoverlabel: { bgcolor: "white", bordercolor: "#888", font: { color: "#1c1c1c" }, align: "left" },
    font: { family: "system-ui, sans-serif", color: "#1c1c1c" },
    margin: { l: 10, r: 10, t: 30, b: 10 },
  };
  if (!yaxis) {
    const title = { text: titled(layer.subject, layer.unit) };
    return {
      ...layout,
      yaxis: { ...framed, title, uirevision: `${layer.subject}/${layer.name}` },
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
    };
  }
  const [cmin, cmax] = layer.limits;
  const colorbar = { title: { text: plain(layer.unit), side: "right" }, thickness: 14, exponentformat: "none" };
  return {
    ...layout,
    yaxis: data.aspect ? { ...yaxis, scaleanchor: "x", scaleratio: data.aspect } : yaxis,
    coloraxis: { colorscale: data.colours[layer.colours], cmin, cmax, colorbar },
    plot_bgcolor: layer.role === "mean" ? BEHIND_SIGNED : "white",
  };
}

// The controls

function draw(data) {
  const layer = data.layers[element("layer").value];
  const slice = data.slider ? element("level").valueAsNumber : 0;
  const samples = samplesIn(data, slice, layer);
  const isMap = data.plane.length === 2;

  const band = isMap ? "" : { estimate: "The band is the 90% interval.", mean: "The band is ± 2 sd." }[layer.role];
  element("about").textContent = [layer.about, band, data.held && `At ${data.held}.`].filter(Boolean).join(" ");
  element("level-name").textContent = data.slider?.labels[slice] ?? "";
  element("level").setAttribute("aria-valuetext", element("level-name").textContent);
  const where = data.slider ? " nearest to this slice" : "";
  element("sample-count").textContent = `Samples (${samples.length.toLocaleString("en")}${where})`;

  const shown = element("with-samples").checked ? samples : [];
  const traces = (isMap ? mapTraces : lineTraces)(data, layer, targetsIn(data, slice), shown);
  const config = {
    responsive: true,
    displaylogo: false,
    displayModeBar: true,
    showTips: false,
    doubleClick: "reset",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
  };
  const withText = traces.map((trace) => ({ hoverinfo: "text", ...trace }));
  return Plotly.react(element("plot"), withText, layoutOf(data, layer), config);
}

/** List the chosen subject's layers, and keep to the same kind of layer if it has one. */
function listLayers(data) {
  const menu = element("layer");
  const previous = menu.selectedOptions[0]?.textContent;
  const own = range(data.layers.length).filter((index) => data.layers[index].subject === element("subject").value);
  menu.replaceChildren(...own.map((index) => new Option(data.layers[index].name, index)));
  menu.value = own.find((index) => data.layers[index].name === previous) ?? own[0];
}

/** Narrow the frame to the map's own shape, which keeps the colour bar beside it. */
function fitFrame(data) {
  const [across, up] = data.plane.map((index) => extent(data, index).range);
  if (!data.aspect || !across || !up) return;
  const shape = (across[1] - across[0]) / (up[1] - up[0]) / data.aspect;
  element("frame").style.maxWidth = `${Math.max(shape, 0.7) * 33 + 12}rem`;
}

/** A finding's link opens its own layer. */
function followLinks(data) {
  for (const link of document.querySelectorAll(".to-map a")) {
    link.addEventListener("click", () => {
      const { subject, layer } = link.dataset;
      element("subject").value = subject;
      listLayers(data);
      element("layer").value = data.layers.findIndex((each) => each.subject === subject && each.name.startsWith(layer));
      draw(data);
    });
  }
}

async function startExplorer() {
  const library = document.createElement("script");
  library.textContent = await (await unpacked("packed-plotly")).text();
  document.head.append(library);

  const data = await (await unpacked("packed-description")).json();
  const values = new Float32Array(await (await unpacked("packed-values")).arrayBuffer());
  const size = values.length / data.layers.length;
  data.layers.forEach((layer, index) => (layer.values = values.subarray(index * size, (index + 1) * size)));

  const subjects = [...new Set(data.layers.map((layer) => layer.subject))];
  element("subject").replaceChildren(...subjects.map((subject) => new Option(subject, subject)));
  element("subject").value = subjects.includes(data.first) ? data.first : subjects[0];
  listLayers(data);
  element("slider").hidden = !data.slider;
  if (data.slider) Object.assign(element("level"), { max: data.slider.labels.length - 1, value: data.slider.start });

  element("subject").addEventListener("input", () => listLayers(data));
  element("controls").addEventListener("input", () => draw(data));
  followLinks(data);
  fitFrame(data);
  element("plot").classList.toggle("line", data.plane.length === 1);
  element("interactive").hidden = false;
  await draw(data);
  element("waiting").hidden = true;
}

/** Paper cannot unfold a table. */
function unfoldForPrinting() {
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    for (const details of folded) details.open = true;
  });
  addEventListener("afterprint", () => {
    for (const details of folded) details.open = false;
  });
}

unfoldForPrinting();
if (element("explorer")) startExplorer();
