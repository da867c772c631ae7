"""A small chain with an agreement, and registers of claims on it."""

from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

from tests.jobs.agreement.written import write_agreement
from tests.jobs.brute_force import frame
from tests.jobs.input_files import write_lines

CONTRACTS = {
    ("Quarry", "Kiln"): 900,
    ("Quarry", "Paver"): 1200,
    ("Kiln", "Builder"): 2500,
    ("Kiln", "Yard"): 2000,
    ("Paver", "Council"): 150,
}
HEADER = "scenario_id,from_agent,to_agent,loss,claim_id,status"
FROST = ["frost,Quarry,Kiln,800,A1,", "frost,Kiln,Yard,1900,A2,"]
STRIKE = ["strike,Quarry,Paver,1000,B1,", "strike,Paver,Council,200,B2,"]


def write_networks():
    return write_lines(
        "networks.csv", "from,to,loss", *(f"{a},{b},{x}" for (a, b), x in CONTRACTS.items())
    )


def write_quarry_agreement(path="agreement.xlsx", fee=Decimal("120.10"), members=(), **more):
    """Write an agreement that covers a shock at the quarry. The kiln pays it a fee."""
    agents = {agent for contract in CONTRACTS for agent in contract}
    networks = frame("n a b loss", [("default", *ends, loss) for ends, loss in CONTRACTS.items()])
    world = SimpleNamespace(
        graphs={"default": CONTRACTS},
        owner={agent: agent for agent in agents},
        options={"networks": networks, "shocks": frame("n source p", [("default", "Quarry", 1)])},
    )
    fees = {("default", "Kiln"): fee, ("default", "Quarry"): -fee}
    signing = [("default", member) for member in members]
    more = {"fee_basis": "per year", "currency": "EUR"} | more
    return write_agreement(world, signing, None, path=path, fees=fees, **more)


def settle(cli, out, rows, *flags, header=HEADER, code=0):
    """Settle a register that has these rows under the agreement, and return all that is printed."""
    claims = write_lines(f"{out}.csv", header, *rows)
    given = "--agreement=agreement.xlsx", f"--cancellations={claims}", f"--out={out}"
    return cli("settle", *given, *flags, code=code)


def sums(rows, key, amount):
    totals = Counter()
    for name, value in rows.select(key, amount).rows():
        totals[name] += value
    return dict(totals)
