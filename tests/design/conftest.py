import pytest
from design.farm import FARM

from support import publish, write


@pytest.fixture(scope="session")
def farm_db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    return publish(write(folder / "study", FARM), folder / "results.duckdb")
