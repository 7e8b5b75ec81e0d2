"""Standard populations, by age band."""

import pandas as pd

from mapcore import InputError, Strata
from mapcore.numerics import Array
from mapcore.toolkit import expanded
from mapcore_tables.reference import match_strata

_SIZE_COLUMNS = ("population", "standard", "weight")
_BANDS = ["<1", "1-4", *(f"{age}-{age + 4}" for age in range(5, 85, 5)), "85+"]
_TO_NINETY_FIVE = [*_BANDS[:-1], "85-89", "90-94", "95+"]

_SIZES = {
    "us2000": "13818 55317 72533 73032 72169 66478 64529 71044 80762 81851 72118 62716 48454 38793 34264 31773 "
    "26999 17842 15508",
    "us1970": "17151 67265 98204 102304 93845 80561 66320 56249 54656 58958 59622 54643 49077 42403 34406 26789 "
    "18871 11241 7435",
    "us1940": "15343 64718 81147 89208 93670 88007 84277 77789 72495 66742 62697 55114 44383 35911 28911 19515 "
    "11422 5881 2770",
    "who2000": "17917 70652 86870 85970 84670 82171 79272 76073 71475 65877 60379 53681 45484 37187 29590 22092 "
    "15195 9097 6348",
    "segi": "2400 9600 10000 9000 9000 8000 8000 6000 6000 6000 6000 5000 4000 4000 3000 2000 1000 500 500",
    "esp1976": "1600 6400 7000 7000 7000 7000 7000 7000 7000 7000 7000 7000 6000 5000 4000 3000 2000 1000 1000",
    "esp2013": "1000 4000 5500 5500 5500 6000 6000 6500 7000 7000 7000 7000 6500 6000 5500 5000 4000 2500 1500 800 200",
}


def standard_population(name: str) -> pd.DataFrame:
    bands = _TO_NINETY_FIVE if name == "esp2013" else _BANDS
    return pd.DataFrame({"age": bands, "population": [int(size) for size in _SIZES[name].split()]})


def standard_shares(strata: Strata, standard: str) -> tuple[Array, pd.DataFrame]:
    if standard.lower() in _SIZES:
        if strata.age is None:
            raise InputError(f"The standard {standard} is by age. Name the column of age bands with --age.")
        group, table = match_strata(strata, standard_population(standard.lower()), _SIZE_COLUMNS, title=standard)
    elif expanded(standard).is_file():
        group, table = match_strata(strata, standard, _SIZE_COLUMNS)
    else:
        raise InputError(f"--standard '{standard}' is not a file, nor one of {', '.join(_SIZES)}.")
    sizes = next(table[column] for column in _SIZE_COLUMNS if column in table)
    if sizes.sum() == 0:
        raise InputError(f"{standard} has no people in the strata of the data. Check its numbers.")
    return group, table[[label for label in strata.labels if label in table]].assign(share=sizes / sizes.sum())
