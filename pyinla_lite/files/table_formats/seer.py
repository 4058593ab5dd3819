"""SEER's population files: fixed columns without a header (https://seer.cancer.gov/popdata/popdic.html)."""

import codecs
import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.files.text import PathLike

_YEAR, _STATE, _FIPS, _RACE, _ORIGIN, _SEX, _AGE, _POPULATION = (
    slice(*ends) for ends in ((0, 4), (4, 6), (6, 11), (13, 14), (14, 15), (15, 16), (16, 18), (18, 26))
)
_FOUR_RACES = {1: "White", 2: "Black", 3: "American Indian/Alaska Native", 4: "Asian or Pacific Islander"}
_THREE_RACES = {1: "White", 2: "Black", 3: "Other"}
_ORIGINS = {0: "Non-Hispanic", 1: "Hispanic", 9: "Not applicable"}
_SEXES = {1: "Male", 2: "Female"}
# Below this many infants, their number says too little of what the next code spans.
_FEWEST_INFANTS = 30


def _records(content: bytes, path: PathLike) -> np.ndarray:
    """The characters, with a row for each line."""
    content = content.lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16).replace(b"\0", b"").rstrip(b"\x1a")
    width = len(content[:4096].split()[0])
    characters = np.frombuffer(content.translate(None, b" \t\r\n"), np.uint8)
    if len(characters) % width == 0:
        records = characters.reshape(-1, width)
        letters = records[:, _STATE]
        digits = (part.min() >= ord("0") and part.max() <= ord("9") for part in (records[:, _YEAR], records[:, 6:26]))
        if all(digits) and letters.min() >= ord("A") and letters.max() <= ord("Z"):
            return records
    form = re.compile(rb"\s*([0-9]{4}[A-Z]{2}[0-9.]{%d})?\s*" % (width - 6))
    line = next((number for number, text in enumerate(io.BytesIO(content), 1) if not form.fullmatch(text)), 1)
    raise InputError(f"{path} starts as a SEER population file, but line {line} does not fit. Download it again.")


def _number(records: np.ndarray, columns: slice) -> np.ndarray:
    total = np.zeros(len(records), np.int64)
    for digit in records[:, columns].T:
        total = 10 * total + (digit - ord("0"))
    return total


def _named(codes: np.ndarray, names: Mapping[int, str]) -> np.ndarray:
    return np.array([names.get(code, str(code)) for code in range(codes.max() + 1)], dtype=object)[codes]


def _text(records: np.ndarray, columns: slice) -> np.ndarray:
    padded = np.zeros((len(records), 8), np.uint8)
    padded[:, : columns.stop - columns.start] = records[:, columns]
    codes, distinct = pd.factorize(padded.view(np.uint64).ravel())
    return distinct.view("S8").astype(str).astype(object)[codes]


def _in_groups(ages: np.ndarray, population: np.ndarray, name: str, path: PathLike) -> bool:
    """Whether the codes are age groups and not single years. In groups, code 1 spans four years and code 0 one."""
    if ages.max() > 19:
        return False
    infants = np.flatnonzero((ages[:-1] == 0) & (ages[1:] == 1))
    if population[infants].sum() >= _FEWEST_INFANTS:
        return bool(population[infants + 1].sum() > 2 * population[infants].sum())
    if "19ages" in name or "20ages" in name or "singleages" in name:
        return "singleages" not in name
    if ages.max() >= 18:
        return True
    raise InputError(
        f"The age codes in {path} could be groups or single years. Use SEER's whole file, or put '19ages', '20ages' "
        "or 'singleages' in the name of this one."
    )


def _age_labels(ages: np.ndarray, population: np.ndarray, path: PathLike) -> dict[int, str]:
    name, oldest = Path(path).name.lower(), ages.max()
    if not _in_groups(ages, population, name, path):
        return {85: "85+"} if oldest == 85 and "90plus" not in name else {90: "90+"} if oldest == 90 else {}
    labels = {0: "0", 1: "1-4"} | {code: f"{5 * code - 5}-{5 * code - 1}" for code in range(2, 19)}
    return labels | ({19: "90+"} if oldest == 19 or "20ages" in name else {18: "85+"})


def read_seer(content: bytes, path: PathLike) -> pd.DataFrame:
    """The populations by year, state, county, race, origin, sex and age, with labels for the codes."""
    records = _records(content, path)
    race, origin, ages, population = (_number(records, columns) for columns in (_RACE, _ORIGIN, _AGE, _POPULATION))
    if records.shape[1] > _POPULATION.stop:
        # The oldest files give tenths of a person.
        population = population + _number(records, slice(_POPULATION.stop + 1, None)) / 10
    races = _THREE_RACES if race.max() <= 3 and (origin == 9).all() else _FOUR_RACES if race.max() <= 4 else {}
    return pd.DataFrame(
        {
            "year": _number(records, _YEAR),
            "state": _text(records, _STATE),
            "fips": _text(records, _FIPS),
            "race": _named(race, races),
            "origin": _named(origin, _ORIGINS),
            "sex": _named(_number(records, _SEX), _SEXES),
            "age": _named(ages, _age_labels(ages, population, path)),
            "population": population,
        }
    )
