"""A progress bar that only a terminal shows, and only once a stage has taken a second."""

from tqdm import tqdm


def progress(title: str, total: int, unit: str) -> tqdm:
    return tqdm(desc=title, total=total, unit=unit, unit_scale=total > 9_999, leave=False, delay=1, disable=None)
