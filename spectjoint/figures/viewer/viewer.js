function sayWhatIsThinned(sources, map) {
  const cube = ({ name, step }) => `${name} has one value for each ${step}³ voxels`;
  const thinned = sources.filter(({ step }) => step > 1).map((own) => `${cube(own)}, their highest`);
  if (map.step > 1) thinned.push(cube(map));
  if (thinned.length) {
    element("thinned").textContent =
      `To keep this page small: ${thinned.join("; ")}. The NIfTI files have every voxel.`;
  }
}

function pointBelow() {
  const update = () => {
    element("more").hidden = element("measured").getBoundingClientRect().top < innerHeight - 40;
  };
  element("more").onclick = () => element("cine").scrollIntoView();
  for (const event of ["scroll", "resize"]) addEventListener(event, update);
  update();
}

async function start() {
  element("about").textContent = content.about;
  element("assumed").textContent = content.assumed;
  for (const { severity, message } of content.findings) {
    const line = { className: severity, textContent: message };
    element("warnings").append(Object.assign(document.createElement("li"), line));
  }
  const stacks = [content.cine.measured, content.cine.modelled, content.map, ...content.sources];
  const [measured, modelled, map, ...sources] = await Promise.all(stacks.map(unpacked));
  sayWhatIsThinned(sources, map);
  showPlanes(sources, map);
  showCine({ measured, modelled });
  pointBelow();
}

const ready = start().catch((error) => {
  element("crosshair").textContent = `This browser cannot show the images: ${error.message}`;
});
