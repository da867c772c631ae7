"""The columns that several output tables have. One that a single table has is declared with it."""

from liability_jobs.spec.output_table import Column, Kind

NETWORK = Column("network_id", "The network. A shock stays within one.")
SCENARIO = Column("scenario_id", "One set of losses; or in a settlement, the disruption.")
SOURCE = Column("source", "The agent that the shock hits first.")
RULE = Column("rule", "The rule that shares the loss.")
AGENT = Column("agent", "A firm, or one site of a firm, as the contracts name it.")
OWNER = Column("owner", "The firm that pays for the agent.")
PARTY = Column("party", "Whoever signs and pays: an owner, or an agent that has none.")
SUPPLIER = Column("from_agent", "The supplier, which may cancel the contract.")
CUSTOMER = Column("to_agent", "The customer, on which the loss falls.")
CONTRACT = Column(
    "contract_id", "Which of the contracts between the two.", nullable=True, follows_input=True
)
PROBABILITY = Column("probability", "The chance of this, for one shock.", Kind.DOUBLE)
EXPECTED_LOSS = Column(
    "expected_loss",
    "The loss, weighted by its chance. It is for one shock, not for a year.",
    Kind.DOUBLE,
)
AMOUNT = Column("amount", "What is paid. A fee below 0 is received.", Kind.MONEY)

CLAIM_ID = Column(
    "claim_id",
    "The invoice or credit note, as the register names it.",
    nullable=True,
    is_distinct=True,
)
CLAIMED = Column(
    "loss", "What is claimed. Below 0, it is a credit note.", Kind.MONEY, may_be_negative=True
)

EVENT = (NETWORK, SCENARIO, SOURCE, RULE)
PAYMENT = (
    Column("payer", "The party that pays."),
    Column("payee", "The party that is paid."),
    AMOUNT,
)

# The percentages at which `summary` and `owner_summary` give VaR and TVaR.
LEVELS = (95, 99)
_PER_SHOCK = "It is for one shock, not for a year, and has no fee."


def _tail(level: int) -> tuple[Column, Column]:
    var = f"The bill is no larger than this in {level}% of cases (VaR). {_PER_SHOCK}"
    tvar = f"The mean bill in the worst {100 - level}% of cases (TVaR). {_PER_SHOCK}"
    return Column(f"var_{level}", var, Kind.DOUBLE), Column(f"tvar_{level}", tvar, Kind.DOUBLE)


RISK = (
    Column("mean_liability", f"The mean bill. {_PER_SHOCK}", Kind.DOUBLE),
    Column("mean_square_liability", f"The mean of the bill's square. {_PER_SHOCK}", Kind.DOUBLE),
    Column("max_liability", "The largest bill in any case that was tried.", Kind.DOUBLE),
    Column("std_liability", f"The standard deviation of the bill. {_PER_SHOCK}", Kind.DOUBLE),
    *(column for level in LEVELS for column in _tail(level)),
    Column(
        "standard_error",
        "How far chance in the draws may have moved the mean.",
        Kind.DOUBLE,
        nullable=True,
    ),
)
YEARS = (
    Column("return_period", "A year this bad comes once in so many years.", Kind.DOUBLE),
    Column(
        "mean_total",
        "The sum of a year's bills, on average and without any fee (AAL).",
        Kind.DOUBLE,
    ),
    Column("largest_bill", "No single bill of such a bad year is larger (OEP).", Kind.DOUBLE),
    Column(
        "total",
        "The sum of a year's bills, without any fee, passes this that rarely (AEP).",
        Kind.DOUBLE,
    ),
    Column(
        "total_tvar",
        "The mean of the years that are at least that bad, without any fee (TVaR).",
        Kind.DOUBLE,
    ),
)
