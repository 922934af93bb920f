"""Short ways to write a study's method file, and to load it without a run."""

import pytest

from pipeline.errors import InputError
from pipeline.study.method import built_in_files, study_method
from support import SITE_COLUMNS

FILE = "method/own.toml"
#: Two sites, with columns of the study's own.
STUDY = {
    "incidents.csv": "incident_id,year,cause\nx,1990,flood\n",
    "sites.csv": f"{SITE_COLUMNS},skimmer_m3,shore_km,ground\n"
    "a,liquid,2,20,10,2,15,30,1.5,Clay\nb,liquid,4,10,8,1,9,,4,sand\n",
}


def table(name="t", rows='["sites"]', more=""):
    """Three lines, and those of `more`."""
    return f'[{name}]\nmeaning = "A table"\nrows = {rows}\n' + f"{more}\n" * bool(more)


def column(formula, unit="m", name="t.x", more=""):
    """Four lines, with the formula on the second, and those of `more`."""
    return f'[{name}]\nformula = "{formula}"\nunit = "{unit}"\nmeaning = "A column"\n' + f"{more}\n" * bool(more)


def parameter(name, value, unit):
    return f'[parameters.{name}]\nvalue = {value}\nunit = "{unit}"\nmeaning = "A parameter"\n'


def loaded(text, **others):
    files = {FILE: text} | {f"method/{name}.toml": other for name, other in others.items()}
    return study_method(built_in_files(None) | {n: x if isinstance(x, bytes) else x.encode() for n, x in files.items()})


def problem(text, **others):
    with pytest.raises(InputError) as caught:
        loaded(text, **others)
    [found] = caught.value.problems
    return found
