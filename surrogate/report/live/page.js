// Ties the controls to the map. Text from the model only ever goes into textContent.
import { control } from "./controls.js";
import { ZoneMap } from "./map.js";

const LEGEND = {
  conservative: "May be exceeded: over 2.5 %, conservative",
  best: "May be exceeded: over 2.5 %, best estimate",
  certain: "Almost certainly exceeded: over 97.5 %",
  deterministic: "With every input at its likeliest",
};
const FORMATS = { html: "Report", png: "Picture", kml: "KML", geojson: "GeoJSON", gpkg: "GeoPackage", tif: "GeoTIFF", nc: "NetCDF", csv: "CSV" };
const byId = (id) => document.getElementById(id);
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

async function get(path) {
  const response = await fetch(path).catch(() => {
    throw new Error("the server does not answer. Is `surrogate serve` still running?");
  });
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

const model = await (await get("model")).json();
const ground = Object.assign(new Image(), { src: "ground.png" });
await ground.decode();
const controls = model.inputs.map((input) => control(input, byId("inputs"), update));
const map = new ZoneMap(byId("map"), model, ground, ([x, y]) => {
  const [west, east, south, north] = model.extent;
  map.marked = x > west && x < east && y > south && y < north ? [x, y] : null;
  update();
});
let shown = null; // the answer on the map
let asking = false;

function question() {
  const asked = new URLSearchParams({ threshold: byId("threshold").value, time: byId("time").value });
  if (byId("fluctuation").checked) asked.append("fluctuation", "1");
  for (const { name, setting } of controls) if (setting() !== null) asked.append("set", `${name}=${setting()}`);
  return asked.toString();
}

function warn(messages) {
  const standing = model.fit_for_use ? [] : [model.verdict];
  byId("warnings").replaceChildren(...[...messages, ...standing].map((text) => element("li", `⚠ ${text}`)));
}

function show() {
  Object.assign(map, { zones: shown?.zones, estimate: byId("estimate").value }).draw();
  const rows = (shown ? [map.estimate, "certain", "deterministic"] : []).map((zone) => {
    const { area, reach, people } = shown.zones[zone];
    const row = Object.assign(document.createElement("tr"), { className: zone });
    row.append(...[LEGEND[zone], area, reach, people].map((text) => element("td", text)));
    return row;
  });
  byId("zones").tBodies[0].replaceChildren(...rows);
  byId("credit").textContent = shown?.credit ?? "";
  byId("command").textContent = shown?.command ?? "";
}

async function describePoint(asked) {
  if (!map.marked) return "Click the map for a point's probability and dose.";
  try {
    const point = await (await get(`point?${asked}&x=${map.marked[0]}&y=${map.marked[1]}`)).json();
    const times = point.ratio ? `, or ${point.ratio} times the threshold` : "";
    return `At ${point.name}\nProbability ${point.best}; conservative ${point.conservative}\nExposure (5 to 95 %): ${point.dose}${times}`;
  } catch (error) {
    return `No answer: ${error.message}`;
  }
}

// One request at a time, repeated until it is for the controls as they now stand. Until then the view is marked busy.
async function update() {
  if (asking) return;
  asking = true;
  byId("view").ariaBusy = "true";
  let asked, marked;
  do {
    [asked, marked] = [question(), map.marked];
    let answer = null;
    let messages;
    try {
      answer = await (await get(`zones?${asked}`)).json();
      messages = answer.warnings;
    } catch (error) {
      messages = [`No map: ${error.message}`];
    }
    shown = answer;
    warn(messages);
    show();
    if (asked === question()) byId("point").textContent = answer ? await describePoint(asked) : "No answer.";
  } while (asked !== question() || marked !== map.marked);
  asking = false;
  byId("view").ariaBusy = "false";
}

async function download(button, format) {
  button.disabled = true;
  button.textContent += "…";
  try {
    const response = await get(`download?${question()}&format=${format}`);
    const name = decodeURIComponent(response.headers.get("Content-Disposition").split("''")[1]);
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(await response.blob()), download: name });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  } catch (error) {
    warn([`No file: ${error.message}`, ...(shown?.warnings ?? [])]);
  }
  Object.assign(button, { disabled: false, textContent: FORMATS[format] });
}

document.title = byId("title").textContent = model.title;
byId("verdict").textContent = model.verdict;
byId("threshold").append(...Object.entries(model.thresholds).map(([name, label]) => new Option(label, name)));
byId("threshold").value = model.threshold;
byId("time").append(...model.times.map((time) => new Option(time)));
byId("time").value = model.times.at(-1);
byId("turbulence").hidden = !model.fluctuation;
byId("threshold").oninput = () => update().then(() => map.fit());
byId("time").oninput = byId("fluctuation").oninput = update;
byId("estimate").oninput = show;
byId("zoom-in").onclick = () => map.zoom(1.5);
byId("zoom-out").onclick = () => map.zoom(1 / 1.5);
byId("zoom-zone").onclick = () => map.fit();
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("command"));
  // The clipboard API exists only on loopback and HTTPS.
  if (navigator.clipboard) navigator.clipboard.writeText(byId("command").textContent);
  else document.execCommand("copy");
};
for (const format of Object.keys(FORMATS).filter((format) => format === "html" || model.formats.includes(format))) {
  const button = element("button", FORMATS[format]);
  button.onclick = () => download(button, format);
  byId("downloads").append(button);
}
await update();
map.fit();
