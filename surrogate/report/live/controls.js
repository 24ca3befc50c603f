// One control for each input. Its `setting()` is the text that --set takes, or null for the study's own.

const tidy = (value) => Number(value.toPrecision(6));

// Bearings in degrees, clockwise from north.
function sector(from, to) {
  const at = (bearing) => `${44 * Math.sin((bearing * Math.PI) / 180)} ${-44 * Math.cos((bearing * Math.PI) / 180)}`;
  const end = Math.min(to, from + 359.9);
  return `M0 0L${at(from)}A44 44 0 ${end - from > 180 ? 1 : 0} 1 ${at(end)}Z`;
}

function distribution(input, centre, spread) {
  if (!(spread > 0)) return `${centre} ${input.unit}`.trim();
  const [lower, upper] = input.bounds;
  const cuts =
    (lower !== null && centre - 5 * spread < lower ? `, lower=${tidy(lower)}` : "") +
    (upper !== null && centre + 5 * spread > upper ? `, upper=${tidy(upper)}` : "");
  return `normal(${centre}, ${spread}${cuts}) ${input.unit}`.trim();
}

function choiceControl(input, box, changed) {
  const select = document.createElement("select");
  select.setAttribute("aria-label", input.name);
  select.append(new Option("As in the study", ""), ...input.choices.map((choice) => new Option(choice)));
  select.oninput = changed;
  box.querySelector(".says").textContent = `${input.stated}; ${input.trained_text}`;
  box.querySelector(".parts").replaceChildren(select);
  return () => select.value || null;
}

function sliderControl(input, box, changed) {
  const [compass, fixed, reset] = [".compass", ".fixed", ".reset"].map((part) => box.querySelector(part));
  const stepped = (value) => tidy(Math.round(value / input.step) * input.step);
  const degrees = 360 / input.turn;
  const usual = () => ({ centre: stepped(input.turn ? (input.centre + input.turn) % input.turn : input.centre), spread: stepped(input.spread), own: false });
  let state = usual();
  const setting = () => (state.own ? distribution(input, state.centre, fixed.checked ? 0 : state.spread) : null);

  function show(typedIn) {
    for (const key of ["centre", "spread"]) {
      for (const field of box.querySelectorAll(`.${key}`)) {
        if (field !== typedIn) field.value = state[key];
        field.disabled = key === "spread" && fixed.checked;
      }
    }
    box.querySelector(".says").textContent = `${setting() ?? input.stated}; ${input.trained_text}`;
    reset.hidden = !state.own;
    if (!input.turn) return;
    const [centre, wide] = [state.centre * degrees, fixed.checked ? 0 : 2 * state.spread * degrees];
    compass.querySelector(".arrow").setAttribute("transform", `rotate(${centre})`);
    compass.querySelector(".fan").setAttribute("d", sector(centre - wide, centre + wide));
  }

  function change(keys, typedIn) {
    state = { ...state, own: true, ...keys };
    show(typedIn);
    changed();
  }

  const [low, high] = input.ends.map(tidy);
  Object.assign(box.querySelector("[type=range].centre"), { min: low, max: high, step: input.step });
  Object.assign(box.querySelector("[type=range].spread"), { max: stepped(Math.max((high - low) / 6, input.spread)), step: input.step });
  for (const field of box.querySelectorAll(".centre, .spread")) {
    field.oninput = () => field.value !== "" && field.validity.valid && change({ [field.className]: Number(field.value) }, field);
  }
  fixed.oninput = () => change({});
  reset.onclick = () => {
    fixed.checked = false;
    change(usual());
  };
  if (input.turn) {
    compass.querySelector(".trained").setAttribute("d", sector(...input.trained.map((end) => end * degrees)));
    compass.onpointerdown = compass.onpointermove = (event) => {
      if (!event.buttons) return;
      compass.setPointerCapture(event.pointerId);
      const { x, y, width, height } = compass.getBoundingClientRect();
      const bearing = (Math.atan2(event.clientX - x - width / 2, y + height / 2 - event.clientY) * 180) / Math.PI;
      change({ centre: stepped(((bearing + 360) % 360) / degrees) });
    };
  } else {
    compass.remove();
  }
  show();
  return setting;
}

export function control(input, parent, changed) {
  const box = document.getElementById("input").content.firstElementChild.cloneNode(true);
  box.name = input.name;
  box.querySelector("legend").textContent = input.name + (input.unit ? ` (${input.unit}${input.turn ? ", from" : ""})` : "");
  parent.append(box);
  return { name: input.name, setting: (input.choices ? choiceControl : sliderControl)(input, box, changed) };
}
