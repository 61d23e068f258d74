// Fills the charts of charts.py with the numbers of frames.py. Nothing is solved here.

const element = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);

async function unpack(letters) {
  const bytes = Uint8Array.from(atob(letters), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

const { numbers, charts } = await unpack(element("packed").textContent);
for (const chart of charts) await Bokeh.embed.embed_item(chart);

/** The part of a chart that has this name in charts.py. */
const part = (name) => Bokeh.documents.map((chart) => chart.get_model_by_name(name)).find(Boolean);
const M = numbers.n_beams;
const valueName = numbers.objective ?? "Energy efficiency";

// Numbers as text

function digits(value, count = 4) {
  if (value === null) return "not defined";
  const rounded = Number(value.toPrecision(count));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-4 && Math.abs(rounded) < 1e7);
  return isPlain ? String(rounded) : rounded.toExponential();
}

const withUnit = (value, unit, count) => (value === null ? digits(value) : `${digits(value, count)} ${unit}`);
const watts = (value) => (value === Infinity ? "infinite" : withUnit(value, "W"));
const budgetText = (budget) => `${Number(budget.dbm.toFixed(2))} dBm (${watts(budget.p_max)})`;
const place = (k, m) => `User ${k + 1}, beam ${m + 1}`;

/** The K·M powers of a frame, user by user. */
function powersOf(frame) {
  const powers = new Float64Array(numbers.users.length * M);
  frame.entries.forEach((entry, index) => (powers[entry] = frame.powers[index]));
  return powers;
}

// The text

function showStatus(budget, frame) {
  const run = budget.runs[frame.run];
  const converged = run.status === "converged";
  const ending = converged ? "converged" : `did not converge (status: ${run.status})`;
  const subject = run.method === "search" ? "the search" : `the method ${run.method}`;
  const sentences = [`For this budget, ${subject} ${ending}.`, run.warning];
  if (!frame.is_answer) sentences.push("This step is not yet its answer.");
  if (frame.step === 0 && run.steps_to_floors) sentences.push("Step 0 is the first point that is feasible.");
  if (budget.runs.length > 1) {
    sentences.push(
      run.method === "search"
        ? "Move the second slider to the left for the steps of the paper's algorithm, which is a separate run."
        : "The answer of the search is at the right end of the second slider.",
    );
  }
  element("status").textContent = sentences.filter(Boolean).join(" ");
  element("status").className = run.warning ? "warning" : "";
}

function showFigures(frame) {
  const figures = new Map([
    [valueName, withUnit(frame.value, numbers.unit, 6)],
    ["Energy efficiency", withUnit(frame.ee, "bit/Hz/J", 6)],
    ["Sum rate", withUnit(sum(frame.rates), "bit/s/Hz", 6)],
    ["Transmit power", watts(sum(frame.powers))],
    ["Stationarity", frame.stationarity?.toExponential(1) ?? digits(null)],
  ]);
  element("figures").replaceChildren();
  for (const [name, text] of figures) {
    const pair = element("figures").appendChild(document.createElement("div"));
    pair.appendChild(document.createElement("dt")).textContent = name;
    pair.appendChild(document.createElement("dd")).textContent = text;
  }
}

function showUser(frame, powers, k) {
  const { weight, floor, cap } = numbers.users[k];
  const own = powers.subarray(k * M, (k + 1) * M);
  const sentences = [`User ${k + 1} gets ${watts(sum(own))} and ${withUnit(frame.rates[k], "bit/s/Hz")}.`];
  if (weight !== undefined) sentences.push(`Its weight is ${digits(weight)}.`);
  if (floor) sentences.push(`Its rate floor is ${digits(floor)} bit/s/Hz.`);
  if (cap !== undefined && cap !== null) sentences.push(`Its cap is ${watts(cap)}.`);
  element("user_figures").textContent = sentences.join(" ");
  element("level_note").textContent = frame.water[k].level
    ? "The dark line is each beam's water level. Once the run has converged, the power fills each beam up to that line."
    : "No water level is drawn, because this point has no multipliers to compute it from.";
}

// The charts

function drawPowers(budget, frame, powers, k) {
  const userOf = (entry) => Math.floor(entry / M);
  const gainText = (gain) => (gain === null ? "none" : `${gain} dB`);
  part("cells").data = {
    beam: powers.map((_, entry) => (entry % M) + 1),
    user: powers.map((_, entry) => userOf(entry) + 1),
    gain: numbers.gains_db.map((gain) => gain ?? NaN),
    text: numbers.gains_db.map(
      (gain, entry) => `${place(userOf(entry), entry % M)}\nPower: ${watts(powers[entry])}\nGain: ${gainText(gain)}`,
    ),
  };
  // The scale is the same for all steps, so that the bars can be seen to grow.
  const tallest = Math.max(0, ...budget.frames.map((other) => largest(other.powers)));
  element("tallest").textContent = watts(tallest);
  part("bars").data = {
    beam: frame.entries.map((entry) => (entry % M) + 1),
    bottom: frame.entries.map((entry) => userOf(entry) + 0.5),
    top: frame.entries.map((entry, index) => userOf(entry) + 0.5 + frame.powers[index] / tallest),
  };
  part("row").data = { user: [k + 1] };
}

function drawWater(budget, frame, powers, k) {
  const { first, count, top } = budget.views[k];
  const ground = frame.water[k].ground.map((value) => value ?? Infinity);
  const level = frame.water[k].level?.map((value) => value ?? Infinity);
  const [unit, size] = top >= 1 ? ["W", 1] : top >= 1e-3 ? ["mW", 1e-3] : ["µW", 1e-6];
  const height = (value) => Math.min(value, 2 * top) / size;
  const beam = ground.map((_, index) => first + index + 1);
  const power = powers.subarray(k * M + first, k * M + first + count);
  const text = ground.map((_, index) => {
    const lines = [place(k, first + index), `Power: ${watts(power[index])}`, `Ground: ${watts(ground[index])}`];
    return (level ? [...lines, `Water level: ${watts(level[index])}`] : lines).join("\n");
  });
  part("pool").data = {
    beam,
    text,
    ground: ground.map(height),
    surface: ground.map((value, index) => height(value + power[index])),
    top: ground.map(() => height(top)),
  };
  part("levels").data = {
    beam: level ? beam.flatMap((middle) => [middle - 0.5, middle + 0.5]) : [],
    level: level ? level.flatMap((value) => [height(value), height(value)]) : [],
  };
  part("water").x_range.setv({ start: first + 0.5, end: first + count + 0.5 });
  part("water").y_range.setv({ start: 0, end: height(top) });
  part("water_axis").axis_label = `Power (${unit})`;
}

/** Let `range` hold all of `values`, with a margin. */
function fit(range, values) {
  const [least, most] = [-largest(values.map((value) => -value)), largest(values)];
  const margin = 0.07 * (most - least || Math.abs(most) || 1);
  range.setv({ start: least - margin, end: most + margin });
}

function drawCurve() {
  const { budgets } = numbers;
  const dbm = budgets.map((budget) => budget.dbm);
  const value = budgets.map((budget) => budget.frames.at(-1).value ?? NaN);
  const status = budgets.map((budget) => budget.runs.at(-1).status);
  const converged = status.map((name) => name === "converged");
  const text = budgets.map((budget, index) =>
    [budgetText(budget), withUnit(budget.frames.at(-1).value, numbers.unit, 6), `Status: ${status[index]}`].join("\n"),
  );
  // The line joins only true answers.
  part("line").data = { dbm, value: value.map((height, index) => (converged[index] ? height : NaN)) };
  part("ends").data = {
    dbm,
    value,
    text,
    marker: converged.map((yes) => (yes ? "circle" : "x")),
    colour: converged.map((yes) => (yes ? "#0072B2" : "black")),
    size: converged.map((yes) => (yes ? 7 : 10)),
  };
  element("cross_note").hidden = converged.every(Boolean);
  const values = budgets.flatMap((budget) => budget.frames.map((frame) => frame.value));
  fit(part("curve").x_range, dbm);
  fit(part("curve").y_range, [0, ...values.filter((height) => height !== null)]);
}

// The controls

const [budgetSlider, stepSlider, userMenu] = ["budget", "step", "user"].map(element);
const chosenBudget = () => numbers.budgets[budgetSlider.value];
let wantedStep = Infinity; // the step that the reader chose last; Infinity stands for the answer

function show() {
  const budget = chosenBudget();
  const frame = budget.frames[stepSlider.value];
  const [powers, k] = [powersOf(frame), Number(userMenu.value)];
  element("budget_label").textContent = budgetText(budget);
  element("step_label").textContent = frame.label;
  budgetSlider.setAttribute("aria-valuetext", budgetText(budget));
  stepSlider.setAttribute("aria-valuetext", frame.label);
  showStatus(budget, frame);
  showFigures(frame);
  showUser(frame, powers, k);
  drawPowers(budget, frame, powers, k);
  drawWater(budget, frame, powers, k);
  part("here").data = { dbm: [budget.dbm], value: [frame.value ?? NaN] };
}

/** Each budget has a run of its own length. Stay at the same step, or at the next that was kept. */
function changeBudget() {
  const { frames } = chosenBudget();
  const index = frames.findIndex((frame) => frame.step !== null && frame.step >= wantedStep);
  stepSlider.max = frames.length - 1;
  stepSlider.value = index < 0 ? frames.length - 1 : index;
  stepSlider.disabled = frames.length === 1;
  show();
}

function changeStep() {
  const isLast = stepSlider.value === stepSlider.max;
  wantedStep = isLast ? Infinity : (chosenBudget().frames[stepSlider.value].step ?? Infinity);
  show();
}

function chooseRow({ y }) {
  const k = Math.round(y) - 1;
  if (k >= 0 && k < numbers.users.length) {
    userMenu.value = k;
    show();
  }
}

element("step_name").textContent = numbers.step_name;
element("curve_title").textContent = `${valueName} against the budget`;
if (numbers.constraints.length) {
  element("constraints").textContent = `The problem also has ${new Intl.ListFormat("en").format(numbers.constraints)}.`;
}
numbers.users.forEach((_, k) => userMenu.add(new Option(`user ${k + 1}`, k)));
userMenu.value = numbers.first_user;
budgetSlider.max = numbers.budgets.length - 1;
budgetSlider.value = numbers.first_budget;
budgetSlider.disabled = numbers.budgets.length === 1;
budgetSlider.addEventListener("input", changeBudget);
stepSlider.addEventListener("input", changeStep);
userMenu.addEventListener("change", show);
part("powers").on_event("tap", chooseRow);
drawCurve();
changeBudget();

// In a notebook or in the manual, the page stands in a frame, which should be as high as the page.
if (window.frameElement) {
  const fitFrame = () => (window.frameElement.style.height = `${Math.ceil(document.body.offsetHeight) + 2}px`);
  new ResizeObserver(() => requestAnimationFrame(fitFrame)).observe(document.body);
}
document.body.dataset.ready = "true";
