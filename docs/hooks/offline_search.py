"""Make the theme's search work in a site that is opened from the file system.

There a browser loads scripts, but neither JSON nor workers, so the index and the worker are both written as scripts.
The theme's own `offline` plugin is not used because it fetches a script from the network.
"""

import json
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

SCRIPT = "search/worker.js"
WORKER = """if (location.protocol === "file:") {
  const source = new Blob([%s], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() { super(URL.createObjectURL(source)); }
  };
}
"""


def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [SCRIPT]


def on_post_build(config: MkDocsConfig) -> None:
    site = Path(config.site_dir)
    [worker] = site.glob("assets/javascripts/workers/search.*.min.js")
    (site / SCRIPT).write_text(WORKER % json.dumps(worker.read_text("utf-8")), "utf-8")
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
