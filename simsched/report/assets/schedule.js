// Labels, search and zoom for the Gantt charts. Users' text reaches only the canvas and `textContent`.
const LETTER_WIDTH = 6.6, LABEL_HEIGHT = 12;

drawn.then(() => {
  const model = (name) => Bokeh.documents.map((own) => own.get_model_by_name(name)).find(Boolean);
  const gantts = ["planned", "actual"].filter(model).map((name) => ({
    plot: model(name), bars: model(`${name}-bars`), labels: model(`${name}-labels`), found: model(`${name}-found`),
  }));
  const time = gantts[0].plot.x_range;
  const search = document.getElementById("search"), status = document.getElementById("found");
  const searchable = jobs.names.map((name, job) => `${name}\n${jobs.commands[job]}`.toLowerCase());
  let matches = [], visited = -1, labelling = false;

  // Only bars that have room get a label, so the cost follows the screen's size and not the batch's.
  function label({ plot, bars, labels }) {
    const { left, right, top, bottom, job, speed } = bars.data, rows = plot.y_range;
    const across = plot.inner_width / (time.end - time.start), down = plot.inner_height / (rows.start - rows.end);
    const shown = { x: [], y: [], text: [] };
    for (let bar = 0; bar < left.length; bar++) {
      const from = Math.max(left[bar], time.start);
      const room = Math.floor(((Math.min(right[bar], time.end) - from) * across - 6) / LETTER_WIDTH);
      if (room < 1 || (bottom[bar] - top[bar]) * down < LABEL_HEIGHT) continue;
      const name = jobs.names[job[bar]], paced = `${name} ×${+speed[bar].toFixed(2)}`;
      if (name.length > room && room < 5) continue;
      shown.x.push(from);
      shown.y.push((top[bar] + bottom[bar]) / 2);
      shown.text.push(jobs.speeds && paced.length <= room ? paced : name.length <= room ? name : `${name.slice(0, room - 1)}…`);
    }
    labels.data = shown;
  }

  function relabel() {
    if (labelling) return;
    labelling = true;
    queueMicrotask(() => { labelling = false; gantts.forEach(label); });
  }

  function find() {
    const wanted = search.value.trim().toLowerCase();
    matches = wanted ? searchable.flatMap((text, job) => (text.includes(wanted) ? [job] : [])) : [];
    const exact = matches.findIndex((job) => jobs.names[job].toLowerCase() === wanted);
    visited = Math.max(exact, 0) - 1;
    const chosen = new Set(matches);
    for (const { bars, found } of gantts) {
      const kept = Array.from(bars.data.job).flatMap((job, bar) => (chosen.has(job) ? [bar] : []));
      found.data = Object.fromEntries(Object.keys(found.data).map((key) => [key, kept.map((bar) => bars.data[key][bar])]));
    }
    const count = `${matches.length.toLocaleString("en")} ${matches.length === 1 ? "job" : "jobs"}`;
    status.textContent = !wanted ? "" : matches.length ? `${count}; Enter zooms to the next` : "No job matches";
  }

  function visitNext() {
    if (!matches.length) return;
    visited = (visited + 1) % matches.length;
    let first = Infinity, last = 0;
    for (const { bars: { data } } of gantts) {
      data.job.forEach((job, bar) => {
        if (job === matches[visited]) [first, last] = [Math.min(first, data.left[bar]), Math.max(last, data.right[bar])];
      });
    }
    const margin = 2 * (last - first) || 1e-3;
    show(Math.max(first - margin, 0), Math.min(last + margin, time.bounds[1]));
    status.textContent = `${visited + 1} of ${matches.length}: ${jobs.names[matches[visited]].slice(0, 60)}`;
  }

  function show(start, end) {
    time.setv({ start, end });
    for (const { plot: { y_range } } of gantts) y_range.setv({ start: y_range.reset_start, end: y_range.reset_end });
  }

  time.change.connect(relabel);
  for (const { plot } of gantts) {
    plot.y_range.change.connect(relabel);
    plot.properties.inner_width.change.connect(relabel);
  }
  search.addEventListener("input", find);
  search.addEventListener("keydown", (event) => event.key === "Enter" && visitNext());
  document.getElementById("whole").addEventListener("click", () => show(...time.bounds));
  relabel();
  document.body.dataset.ready = "yes";
});
