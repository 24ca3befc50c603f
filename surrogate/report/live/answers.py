"""What the live page asks of a model. A request's parameters are the options of `surrogate map`."""

import functools
import io
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from PIL import Image
from scipy.special import ndtr

from surrogate.report import exports, words
from surrogate.report.basemap import View, relief, rings
from surrogate.report.document import report_html
from surrogate.report.folders import ENDINGS, encode
from surrogate.report.style import BUILDING
from surrogate.risk.belief import Belief, believe
from surrogate.risk.model import Model
from surrogate.risk.query import ask, ask_each
from surrogate.risk.validation import validate
from surrogate.risk.zones import ZONES, RiskMap, map_risk
from surrogate.study.errors import InputError, suggest
from surrogate.study.units import time_text

Parameters = Mapping[str, list[str]]
KNOWN = ("threshold", "time", "set", "fluctuation", "x", "y", "format")
BEYOND = 0.3  # of the trained range: how far past it a slider goes
SHOWN_PLACES = 200


def _control(model: Model, name: str) -> dict[str, Any]:
    """An input as the page shows it, in the study's unit."""
    own, uses, trained = model.study.inputs[name], model.study.uses(name), model.design[name]
    unit, column = own.unit, next((column for column in model.features.columns if column.name == name), None)
    low, high = (column.low, column.high) if column else (trained.min(), trained.max())
    least = max((reference.domain.low for _, reference in uses), default=-math.inf)
    most = min((reference.domain.high for _, reference in uses), default=math.inf)
    compass, room = bool(column and column.how in ("angle", "periodic")), BEYOND * ((high - low) or abs(high) or 1)
    below, middle, above = unit.from_si(own.quantile(ndtr([-1, 0, 1])))
    step = 10.0 ** math.floor(math.log10(room / unit.scale / 20))
    ends = [unit.from_si(end) for end in ((0, 360) if compass else (max(low - room, least), min(high + room, most)))]
    discrete = bool(model.study.training_inputs[name].weights)
    span = f"{unit.write(low, 3)} to {unit.write(high, 3)} {unit.text}"
    return {
        "name": name,
        "unit": unit.text,
        "stated": own.text,
        "trained": [unit.from_si(low), unit.from_si(high)],
        "trained_text": "exact for any value"
        if column is None
        else "trained all round"
        if column.how == "periodic"
        else f"trained on {span}",
        "choices": [f"{unit.write(value)} {unit.text}".strip() for value in np.unique(trained)] if discrete else None,
        "turn": unit.from_si(360.0) if compass else None,
        "ends": [math.ceil(ends[0] / step) * step, math.floor(ends[1] / step) * step],
        "bounds": [unit.from_si(end) if math.isfinite(end) and not compass else None for end in (least, most)],
        "step": step,
        "centre": float(middle),
        "spread": float(above - below) / 2,
    }


class Answers:
    """Not safe for several threads at once. `model_name` goes into the commands that the page shows."""

    def __init__(self, model: Model, model_name: str) -> None:
        self.model, self.model_name, self.view = model, model_name, View.around(model.site)
        self.first = ask_each(believe(model))
        self.validation = validate(model)
        self._risk = functools.lru_cache(maxsize=2)(self._new_risk)

    def _belief(self, settings: tuple[str, ...]) -> Belief:
        return believe(self.model, {name: value for name, _, value in (own.partition("=") for own in settings)})

    def _new_risk(self, threshold: str, time: str, settings: tuple[str, ...], fluctuation: bool) -> RiskMap:
        return map_risk(ask(self._belief(settings), threshold, time or None), True, fluctuation)

    def risk(self, asked: Parameters) -> RiskMap:
        for key in asked.keys() - KNOWN:
            raise InputError(f"unknown parameter '{key}'. {suggest(key, KNOWN)}")
        threshold, time = asked.get("threshold", [self.first[0].threshold.name])[0], asked.get("time", [""])[0]
        return self._risk(threshold, time, tuple(asked.get("set", ())), asked.get("fluctuation") == ["1"])

    def about(self) -> dict[str, Any]:
        model, site = self.model, self.model.site
        places = zip(site.receptors.names[:SHOWN_PLACES], site.receptors.xyz.tolist(), strict=False)
        harmful = [name for name, own in model.thresholds.items() if name in ("SEI", "AEGL-2", "ERPG-2")]
        return {
            "title": model.study.title,
            "extent": self.view.extent,
            "north": site.grid.north,
            "sources": site.sources.tolist(),
            "places": [{"name": name, "x": x, "y": y} for name, (x, y, _) in places],
            "inputs": [_control(model, name) for name in model.design if np.ptp(model.design[name]) > 0],
            "thresholds": {name: own.label for name, own in model.thresholds.items()},
            "threshold": (harmful or list(model.layers))[0],
            "times": [time_text(time) for time in model.times],
            "fluctuation": any(layer.deviations for layer in model.layers.values()),
            "formats": [ending for ending in ENDINGS if ending != "kml" or site.grid.crs],
            "verdict": self.validation.verdict,
            "fit_for_use": self.validation.fit_for_use,
        }

    def ground(self) -> bytes:
        """Relief and buildings as a PNG."""
        view, image, buffer = self.view, relief(self.view), io.BytesIO()
        image[view.thin(view.site.buildings) > 0] = 0.35 + 0.65 * np.array(to_rgb(BUILDING))
        if view.site.known is not None:
            image[~view.thin(view.site.known)] = 0.45
        Image.fromarray((255 * image[::-1]).astype(np.uint8)).save(buffer, "png")
        return buffer.getvalue()

    def zones(self, asked: Parameters) -> dict[str, Any]:
        risk = self.risk(asked)
        return {
            "zones": {
                which: {
                    "rings": [ring.round(1).ravel().tolist() for ring in rings(self.view, risk.zone(which))],
                    "area": words.size_of(risk.measures[which]),
                    "reach": words.reach_of(risk.measures[which]),
                    "people": words.people_of(risk.measures[which]),
                }
                for which in ZONES
            },
            "warnings": risk.warnings,
            "credit": words.credit(risk.threshold),
            "command": words.command(risk, self.model_name),
        }

    def point(self, asked: Parameters) -> dict[str, Any]:
        try:
            x, y = (float(asked[axis][0]) for axis in "xy")
        except (KeyError, ValueError):
            raise InputError("a point needs x and y, as numbers.") from None
        risk = self.risk(asked)
        place = risk.at((x, y))
        return {
            "name": place["name"],
            "best": words.percent(place["probability"]["best"]),
            "conservative": words.percent(place["probability"]["upper"]),
            "dose": words.dose_range(risk, place) if place["modelled"] else "far below the threshold in every run",
            "ratio": " to ".join(f"{place['ratio'][key]:.2g}" for key in ("p5", "p95")) if place["modelled"] else "",
        }

    def download(self, asked: Parameters) -> tuple[str, bytes]:
        """A file's name and content."""
        risk, ending = self.risk(asked), asked.get("format", [""])[0]
        if ending != "html":
            return f"{exports.file_stem(risk.threshold.name)}.{ending}", encode(risk, ending)
        belief = risk.query.belief
        risks = [map_risk(query, True, risk.fluctuation) for query in ask_each(belief, None, risk.query.time)]
        return "report.html", report_html(belief, risks, self.validation, self.model_name)
