import html
import json
import re
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest

import mapcore


@pytest.fixture
def page_of():
    """The page's words, and the numbers that it carries. The costly parts are off unless a test asks for them."""

    def build(areas, methods=(), legend="auto", **options):
        options = {"compare": len(areas) < 10, "clusters": False, "check": False} | options
        mapcore.run("report", areas, methods, **options).write("page.html", legend=legend)
        text = Path("page.html").read_text(encoding="utf-8")
        data = json.loads(re.search(r'id="data">(.*?)</script>', text, re.DOTALL)[1])
        for layer in (layer for group in data["groups"] for layer in group["layers"]):
            layer["columns"] = {name: _numbers(**data["pool"][place]) for name, place in layer["columns"].items()}
            for scale in (scale for scales in layer["legends"].values() for scale in scales.values()):
                scale["classes"] = [ord(letter) - ord("c") for letter in data["pool"][scale["classes"]]]
        words = re.sub(r"<[^>]*>", " ", text[text.index("<header>") : text.index("</main>")])
        return " ".join(html.unescape(words).split()), data

    return build


def _numbers(values, decimals):
    return [None if value is None else value / 10**decimals for value in values]


@pytest.fixture(scope="session")
def trending():
    """Thirty counties over four years, in all of which the rate rises by a tenth each year."""
    sids = mapcore.read("example:sids").take(range(30))
    shapes = geopandas.GeoDataFrame({"id": sids.ids}, geometry=list(sids.geometry), crs=sids.crs)
    table = pd.DataFrame({"id": sids.ids, "name": sids.names, "population": 10_000})
    table = table.merge(pd.DataFrame({"year": range(2020, 2024)}), "cross")
    table["observed"] = np.random.default_rng(1).poisson(30 * 1.1 ** (table["year"] - 2020))
    return mapcore.read(table, time="year", geometry=shapes)
