"""One event tree of five leaves, with a lognormal frequency and a beta ignition probability, written three ways."""

from pathlib import Path
from statistics import NormalDist

import numpy as np

FREQUENCY, ERROR_FACTOR, ALPHA, BETA, DELAYED, VCE = 1e-4, 3.0, 2.0, 18.0, 0.3, 0.4

_STUDY = {
    "incidents.csv": "incident_id,year,cause\n",
    "sites.csv": "site_id,state,tank_count\nplant,gas,\n",
    "estimates.csv": "estimate,tank_years\nbest,1000000\n",
    "critical_events.csv": f"site_id,critical_event,per_year\nplant,CE9,{FREQUENCY}\n",
    "parameters.csv": f"name,value\np_immediate_ignition,0.1\np_delayed_ignition,{DELAYED}\np_vce,{VCE}\n",
    "trees.csv": "state,critical_event,starts_at\ngas,CE9,leak\n",
    "branches.csv": "node,gate,branch,probability,leads_to\n"
    "leak,OR,ignited,p_immediate_ignition,DP3\nleak,OR,unignited,else,drift\n",
    "distributions.csv": "quantity_id,distribution,error_factor,alpha,beta\n"
    f"critical_events/plant/CE9/per_year,lognormal,{ERROR_FACTOR},,\n"
    f"parameters/p_immediate_ignition/value,beta,,{ALPHA},{BETA}\n",
}


def write_study(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in _STUDY.items():
        (folder / name).write_text(text, "utf-8")
    return folder


def write_scram_model(path: Path) -> Path:
    """Written apart from our Open-PSA export. Each sequence is named for its phenomenon."""

    def end(name: str) -> str:
        return f'<sequence name="{name}"/>'

    def fork(event: str, yes: str, no: str, weighted: bool = True) -> str:
        p = f'<parameter name="{event}"/>'
        factors = [
            f"<collect-expression>{x}</collect-expression>" * weighted for x in (p, f'<sub><float value="1"/>{p}</sub>')
        ]
        paths = f'<path state="yes">{factors[0]}{yes}</path><path state="no">{factors[1]}{no}</path>'
        return f'<fork functional-event="{event}">{paths}</fork>'

    def numbers(*values: float) -> str:
        return "".join(f'<float value="{value}"/>' for value in values)

    cloud = fork("both", end("DP6"), end("DP11"), weighted=False)
    tree = fork("pii", end("DP3"), fork("pdi", fork("pvce", end("DP4"), end("DP5")), cloud))
    parameters = {
        "f": f"<lognormal-deviate>{numbers(FREQUENCY, ERROR_FACTOR, 0.95)}</lognormal-deviate>",
        "pii": f"<beta-deviate>{numbers(ALPHA, BETA)}</beta-deviate>",
        "pdi": numbers(DELAYED),
        "pvce": numbers(VCE),
    }
    path.write_text(
        '<opsa-mef><define-initiating-event name="leak" event-tree="tree"/><define-event-tree name="tree">'
        + "".join(f'<define-functional-event name="{name}"/>' for name in ("pii", "pdi", "pvce", "both"))
        + "".join(f'<define-sequence name="DP{number}"/>' for number in (3, 4, 5, 6, 11))
        + f'<initial-state><collect-expression><parameter name="f"/></collect-expression>{tree}</initial-state>'
        + "</define-event-tree><model-data>"
        + "".join(f'<define-parameter name="{name}">{xml}</define-parameter>' for name, xml in parameters.items())
        + "</model-data></opsa-mef>"
    )
    return path


def by_hand(samples: int, seed: int) -> dict[str, list[float]]:
    """The mean and the 5th, 50th and 95th percentiles of each leaf, in plain NumPy."""
    random = np.random.default_rng(seed)
    sigma = np.log(ERROR_FACTOR) / NormalDist().inv_cdf(0.95)
    frequency = random.lognormal(np.log(FREQUENCY) - sigma**2 / 2, sigma, samples)
    ignition = random.beta(ALPHA, BETA, samples)
    unignited = frequency * (1 - ignition)
    leaves = {
        "DP3": frequency * ignition,
        "DP4": unignited * (DELAYED * VCE),
        "DP5": unignited * (DELAYED * (1 - VCE)),
        "DP6": unignited * (1 - DELAYED),
        "DP11": unignited * (1 - DELAYED),
    }
    return {name: [leaf.mean(), *np.percentile(leaf, [5, 50, 95])] for name, leaf in leaves.items()}
