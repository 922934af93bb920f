import pytest

from support import MINIMAL, PROBABILITIES, SITE_COLUMNS, publish, write


@pytest.fixture(scope="session")
def farm_files():
    """Two tanks by the origin of Hong Kong's grid. A blast at b kills all within 400 m, far beyond any fire's reach."""
    return MINIMAL | {
        "study.toml": 'crs = "EPSG:2326"\n',
        "sites.csv": f"{SITE_COLUMNS},facility,substance,x_m,y_m\n"
        "a,liquid,1,20,10,2,15,farm,gasoline,836694.05,819069.8\nb,liquid,1,20,10,2,15,farm,gasoline,836754.05,819069.8\n",
        "parameters.csv": PROBABILITIES,
        "estimates.csv": "estimate,tank_years\nbest,100000\nupper,50000\n",
        "fills.csv": "fill,probability\n1,1\n",
        "spill_directions.csv": "site_id,bearing_deg,probability\n,90,0.5\n,270,0.5\na,0,1\n",
        "receptors.csv": "receptor_id,name,x_m,y_m,people\n"
        'near,"<script>alert(1)</script> ""$a_b$""",836694.05,819109.8,4\nfar,=1+1,837054.05,819069.8,20\n',
        "harm_zones.csv": "site_id,critical_event,phenomenon,radius_m,p_death\nb,CE10,DP4,400,1\n",
    }


@pytest.fixture(scope="session")
def farm_db(farm_files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("farm")
    return publish(write(folder / "study", farm_files), folder / "r.duckdb")
