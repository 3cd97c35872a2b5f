"""A fund from files: a factor model, and all that is matched to its assets by name."""

import math
from typing import Any

import numpy as np

from seawall import portfolio as pf
from seawall._base.assets import Assets, Axis
from seawall._base.errors import InputError
from seawall._base.labels import listing
from seawall._base.table import Table
from seawall.cli._inputs import Inputs, per_asset, within
from seawall.cli._settings import RATES
from seawall.cli._sheets import open_sheet
from seawall.io._options import suggest

# The setting that each file gives.
_SETTINGS = {"benchmark": "benchmark", "holdings": "current"} | {name: name for name in RATES}
# An asset that is left out of these has none. A cost or a forecast is never guessed.
_SPARSE = ("benchmark", "holdings")


class Fund:
    """The [fund] table of the TOML file. The rows of the loadings are the assets."""

    def __init__(self, files: dict[str, Any], inputs: Inputs) -> None:
        self._files, self._inputs = files, inputs
        loadings = self._table("loadings")
        self.names: tuple[str, ...] = tuple(loadings.index)
        self.assets = Assets([Axis("the risk model", len(self.names), self.names)])
        self.risk = self._risk(loadings)
        self.forecasts = self._numbers("forecasts") if "forecasts" in files else None

    def completed(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The settings, with those that the files give."""
        settings = dict(settings)
        for key, name in _SETTINGS.items():
            if key in self._files:
                if name in settings:
                    raise InputError(f"fund.{key} and {name} exclude each other")
                settings[name] = self._numbers(key)
        if "sectors" in self._files:
            settings["groups"] = self._groups(settings)
        elif "sector_band" in self._files:
            raise InputError("fund.sector_band needs fund.sectors")
        return settings

    def _table(self, key: str) -> Table:
        with within(f"fund.{key}"), open_sheet(self._inputs, self._files[key]) as sheet:
            table = sheet.table()
            for row, column in np.argwhere(np.isnan(table.values))[:1]:
                raise InputError(f"{table.index[row]!r} has no value for {table.columns[column]!r}")
        return table

    def _numbers(self, key: str) -> dict[str, float]:
        source = self._files[key]
        with within(f"fund.{key}"), open_sheet(self._inputs, source) as sheet:
            cells = sheet.numbers(source.get("column"), key)
        return self._matched(key, cells, {k: v for k, v in cells.items() if not math.isnan(v)})

    def _matched(self, key: str, cells: dict[str, Any], filled: dict[str, Any]) -> dict[str, Any]:
        place = f"fund.{key} ({self._files[key]['file']})"
        self.assets.locate(cells, place)
        if key not in _SPARSE and (missing := [k for k in self.names if k not in filled]):
            raise InputError(f"{place} has no value for {listing(missing)}")
        return {name: filled.get(name, 0.0) for name in self.names}

    def _risk(self, loadings: Table) -> pf.FactorVariance:
        given = [key for key in ("specific_risk", "specific_variance") if key in self._files]
        if len(given) != 1:
            raise InputError("fund needs either specific_risk, a volatility, or specific_variance")
        specific = self._numbers(given[0])
        if negative := [name for name, value in specific.items() if value < 0]:
            raise InputError(f"fund.{given[0]} is negative for {listing(negative)}")
        if given == ["specific_risk"]:
            specific = {name: value * value for name, value in specific.items()}
        covariance = self._factor_covariance(list(loadings.columns))
        with within("fund"):
            return pf.FactorVariance(loadings, specific, covariance)

    def _factor_covariance(self, factors: list[Any]) -> Table:
        table = self._table("factor_covariance")
        rows, columns = table.index.tolist(), list(table.columns)
        for side, names in (("row", rows), ("column", columns)):
            if missing := [name for name in factors if name not in names]:
                raise InputError(f"fund.factor_covariance has no {side} for {listing(missing)}")
            if unknown := [name for name in names if name not in factors]:
                raise InputError(f"fund.loadings has no column for the factor {listing(unknown)}")
        order = np.ix_([*map(rows.index, factors)], [*map(columns.index, factors)])
        return Table(table.values[order], factors)

    def _groups(self, settings: dict[str, Any]) -> dict[str, Any]:
        """A group without assets is the sector of its name, and its bounds win over the band's."""
        source = self._files["sectors"]
        with within("fund.sectors"), open_sheet(self._inputs, source) as sheet:
            cells = sheet.words(source.get("column"), "sectors")
        sectors: dict[str, list[str]] = {}
        filled = {name: sector for name, sector in cells.items() if sector}
        for name, sector in self._matched("sectors", cells, filled).items():
            sectors.setdefault(sector, []).append(name)
        groups = self._bands(sectors, settings) if "sector_band" in self._files else {}
        for name, group in settings.get("groups", {}).items():
            if "assets" not in group:
                if name not in sectors:
                    hint = suggest(name, sectors)
                    raise InputError(f"groups.{name} needs assets, as it is no sector{hint}")
                group = groups.get(name, {"assets": sectors[name]}) | group
            elif name in groups:
                raise InputError(f"groups.{name} has the name of a sector, but assets of its own")
            groups[name] = group
        if not any(name in sectors for name in groups):
            self._inputs.note("no limit uses the sectors; give sector_band, or a group for one")
        return groups

    def _bands(self, sectors: dict[str, list[str]], settings: dict[str, Any]) -> dict[str, Any]:
        band = self._files["sector_band"]
        width = band.level if isinstance(band, pf.Soft) else band
        if not width >= 0:
            raise InputError(f"fund.sector_band must be at least 0, not {width:g}")
        if "benchmark" not in settings:
            raise InputError("fund.sector_band needs a benchmark; for none, give it as 0")
        weights = per_asset(settings["benchmark"], "benchmark", self.assets)

        def limit(level: float) -> float | pf.Soft:
            return pf.Soft(level, band.price) if isinstance(band, pf.Soft) else level

        groups = {}
        for name, members in sectors.items():
            held = float(weights[self.assets.locate(members, name)].sum())
            groups[name] = {
                "assets": members,
                "lower": limit(held - width),
                "upper": limit(held + width),
            }
        return groups
