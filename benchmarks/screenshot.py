"""Takes the README's picture, docs/overview.svg, from the running demo during its first refill."""

import asyncio
import logging
import re
import tempfile
from pathlib import Path

from agent.control.client import Client
from agent.demo.show import running_demo
from agent.values import Stage
from tui.app import Viewer

PICTURE = Path(__file__).parents[1] / "docs" / "overview.svg"
SIZE = (120, 30)
FONTS = '"DejaVu Sans Mono", Menlo, Consolas, monospace'


def is_refilling(view):
    return view and view.status.snapshot.scales[0].stage is Stage.REFILLING


async def take(client):
    app = Viewer(client, demo=True)
    async with app.run_test(size=SIZE), asyncio.timeout(120):
        while not is_refilling(app.session.view):
            await asyncio.sleep(0.5)
        await asyncio.sleep(3)
        return app.export_screenshot(title="cfbmon demo", simplify=True)


def self_contained(svg):
    """Without the web font that Rich links to."""
    svg = re.sub(r"@font-face \{.*?\}|<!--.*?-->", "", svg, flags=re.DOTALL)
    svg = svg.replace("Fira Code, monospace", FONTS)
    # Braille comes from another font, whose spaces alone are as wide as its dots.
    svg = re.sub(r">[^<]*[⠁-⣿][^<]*<", lambda run: run[0].replace("&#160;", "\u2800"), svg)
    return re.sub(r"\n\s*\n", "\n", svg)


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, running_demo(Path(folder), 0) as (_, config):
        svg = asyncio.run(take(Client(config.data_dir)))
    PICTURE.write_text(self_contained(svg), encoding="utf-8")
    print(f"wrote docs/{PICTURE.name}")


if __name__ == "__main__":
    main()
