(() => {
  const root = document.currentScript.parentElement;
  const episodes = JSON.parse(root.querySelector('script[type="application/json"]').textContent);
  const [choice, button, slider, caption, canvas] = ["select", "button", "input", "output", "canvas"].map(
    (tag) => root.querySelector(tag),
  );
  const pen = canvas.getContext("2d");
  let timer = null;

  function trace(lines, close) {
    pen.beginPath();
    for (const line of lines) {
      line.forEach(([x, y], index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
      if (close) pen.closePath();
    }
  }
  function fill(rings, colour) {
    trace(rings, true);
    pen.fillStyle = colour;
    pen.fill("evenodd");
  }
  function stroke(lines, colour, pixels, close = false) {
    trace(lines, close);
    pen.strokeStyle = colour;
    pen.lineWidth = pixels / Math.hypot(pen.getTransform().a, pen.getTransform().b);
    pen.stroke();
  }
  function placed([x, y, , , yaw], points) {
    return points.map(([u, v]) => [x + u * Math.cos(yaw) - v * Math.sin(yaw), y + u * Math.sin(yaw) + v * Math.cos(yaw)]);
  }
  const corners = (box) => placed(box, [[1, 1], [-1, 1], [-1, -1], [1, -1]].map(([u, v]) => [(u * box[2]) / 2, (v * box[3]) / 2]));
  const ellipse = (box) =>
    placed(box, Array.from({ length: 32 }, (_, k) => [box[5] * Math.cos((k * Math.PI) / 16), box[6] * Math.sin((k * Math.PI) / 16)]));
  // Green at a risk of 1e-5 or less, red at 0.05 or more.
  const riskColour = (log) => `hsl(${130 * Math.min(1, Math.max(0, (-1.3 - log) / 3.7))} 75% 42%)`;

  function draw() {
    const episode = episodes[choice.selectedIndex];
    const frame = episode.frames[slider.value];
    const { seen = [], view = [], path = [], branches = [], risks = [], points = [], regions = [] } = frame;
    const scale = canvas.width / episode.span;
    pen.resetTransform();
    pen.fillStyle = "#f3f5ef";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.setTransform(scale, 0, 0, -scale, canvas.width * 0.42, canvas.height / 2);
    // The canvas is wide, so turn the map by quarters until the car sets off to the right.
    pen.rotate((-Math.PI / 2) * Math.round(episode.frames[0].ego[4] / (Math.PI / 2)));
    pen.translate(-frame.ego[0], -frame.ego[1]);
    fill(episode.road, "#dfe2e6");
    stroke(episode.lanes, "#ffffff", 1);
    fill(episode.solid, "#9aa0a6");
    fill(episode.goal, "#e69f0066");
    fill(view, "#009e7326");
    regions.forEach((region) => stroke([region], "#009e73", 1.5, true));
    branches.forEach(([x0, y0, x1, y1], index) => stroke([[[x0, y0], [x1, y1]]], riskColour(risks[index]), 1));
    frame.truth.forEach((box) => fill([corners(box)], "#555555"));
    seen.forEach((box) => fill([ellipse(box)], "#56b4e966"));
    stroke(seen.map(corners), "#d55e00", 1.5, true);
    points.forEach(([x, y]) => fill([corners([x, y, 3 / scale, 3 / scale, 0])], "#d5000099"));
    stroke([episode.frames.slice(0, Number(slider.value) + 1).map((past) => past.ego)], "#0072b288", 2);
    stroke([path], "#000000", 2);
    fill([corners(frame.ego)], "#0072b2");
    caption.textContent = [`${frame.t.toFixed(1)} s`, `${frame.speed} m/s`, frame.label].filter(Boolean).join(", ");
  }
  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }
  function advance() {
    if (slider.value === slider.max) return pause();
    slider.stepUp();
    draw();
  }
  button.onclick = () => {
    if (timer) return pause();
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Pause";
    timer = setInterval(advance, 200);
  };
  slider.oninput = draw;
  choice.onchange = () => {
    slider.max = episodes[choice.selectedIndex].frames.length - 1;
    slider.value = 0;
    draw();
  };
  episodes.forEach((episode) => choice.add(new Option(episode.title)));
  choice.onchange();
})();
