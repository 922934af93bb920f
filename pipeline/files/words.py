"""What people and spreadsheets write in place of a value, or beside one."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

#: Stands for a formula that was saved without its result.
UNCALCULATED = "#UNCALCULATED"
#: In every language most errors have the shape of #REF! or #¿NOMBRE?. Those that lack the last mark are listed.
SPREADSHEET_ERROR = (
    r"#[^\s#!?0-9][^\s#!?1-9][^\s#!?1-9]+[!?]|#{3,}|(?:Err|Error|Fehler|Erreur|Errore|Erro|Fout) ?: ?5\d\d"
    r"|#(?:N/[ABDV]|NV|I/T|Н/Д|Δ/Υ|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA|DATEN_ABRUFEN"
    rf"|ERROR|FEHLER|DELETED|N/A N/A)|{UNCALCULATED}"
)
#: "nil" is not here, as it is more often a zero.
NO_VALUE = (
    r"[-–—−]{1,3}|\?{1,3}|\.{1,3}|…|[(<\[]?(?:n[/.]? ?[ad]\.?|n/k|k\. ?a\.?|s/o|none|null|nan|blank|missing|tb[acd]"
    r"|unknown|unk\.?|no (?:data|value)|not (?:available|applicable|known|given|stated|recorded|reported)"
    r"|unbekannt|inconnue?|desconocido|onbekend|n\.?v\.?t\.?)[)>\]]?"
)
#: Stands before a value that is not exact.
ABOUT = r"(?:~|≈|circa|ca\.?|c\.?|about|around|approximately|approx\.?|est\.?)"


def matching(texts: pd.Series, pattern: str) -> pd.Series:
    """Whether each whole text matches, in any case. The pattern is in RE2's syntax."""
    found = pc.match_substring_regex(pa.array(texts.array), f"(?i)^(?:{pattern})$")
    return pd.Series(found.to_numpy(zero_copy_only=False), texts.index, bool)


def may_hold_errors(texts: pd.Series) -> bool:
    """A rough test for SPREADSHEET_ERROR, which takes longer to compile than most columns take to match."""
    return bool(pc.any(pc.match_substring_regex(pa.array(texts.array), r"^#|: ?5..$")).as_py())


def parts(texts: pd.Series, pattern: str) -> dict[str, pd.Series]:
    """The pattern's named groups in each whole text, and '' where it does not match."""
    found = pc.extract_regex(pa.array(texts), f"(?is)^(?:{pattern})$")
    groups = {group.name: pc.struct_field(found, group.name).fill_null("") for group in found.type}
    return {name: cells.to_pandas().astype("str").set_axis(texts.index) for name, cells in groups.items()}
