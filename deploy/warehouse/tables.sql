CREATE TABLE IF NOT EXISTS "runs" (
    "run_id" TEXT PRIMARY KEY,
    "command" TEXT NOT NULL,
    "booked_on" DATE NOT NULL,
    "identity" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "replaced_runs" (
    "run_id" TEXT NOT NULL,
    "command" TEXT NOT NULL,
    "booked_on" DATE NOT NULL,
    "identity" TEXT NOT NULL,
    "replaced_by" TEXT NOT NULL,
    "replaced_at" TIMESTAMP NOT NULL
);

CREATE TABLE IF NOT EXISTS "ledger" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "liability" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "cancellations" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "step" INTEGER NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL,
    "loss" DECIMAL(18, 2) NOT NULL,
    "contract_id" TEXT
);

CREATE TABLE IF NOT EXISTS "outcomes" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "probability" DOUBLE PRECISION NOT NULL,
    "total_loss" DECIMAL(18, 2) NOT NULL,
    "efficient_loss" DECIMAL(18, 2) NOT NULL,
    "best_loss" DECIMAL(18, 2) NOT NULL,
    "worst_loss" DECIMAL(18, 2) NOT NULL,
    "path_length" INTEGER NOT NULL,
    "equilibrium_paths" DOUBLE PRECISION NOT NULL
);

CREATE TABLE IF NOT EXISTS "weights" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "weight" DOUBLE PRECISION NOT NULL
);

CREATE TABLE IF NOT EXISTS "sources" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "agents" BIGINT NOT NULL,
    "edges" BIGINT NOT NULL,
    "log10_paths" DOUBLE PRECISION NOT NULL,
    "bottlenecks" BIGINT NOT NULL
);

CREATE TABLE IF NOT EXISTS "summary" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "mean_liability" DOUBLE PRECISION NOT NULL,
    "mean_square_liability" DOUBLE PRECISION NOT NULL,
    "max_liability" DOUBLE PRECISION NOT NULL,
    "std_liability" DOUBLE PRECISION NOT NULL,
    "var_95" DOUBLE PRECISION NOT NULL,
    "tvar_95" DOUBLE PRECISION NOT NULL,
    "var_99" DOUBLE PRECISION NOT NULL,
    "tvar_99" DOUBLE PRECISION NOT NULL,
    "standard_error" DOUBLE PRECISION
);

CREATE TABLE IF NOT EXISTS "comparison" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "expected_loss" DOUBLE PRECISION NOT NULL,
    "expected_efficient_loss" DOUBLE PRECISION NOT NULL,
    "loss_ratio" DOUBLE PRECISION,
    "expected_path_length" DOUBLE PRECISION NOT NULL,
    "gini" DOUBLE PRECISION NOT NULL,
    "gini_non_sink" DOUBLE PRECISION NOT NULL,
    "agents_better_off" BIGINT
);

CREATE TABLE IF NOT EXISTS "transfers" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "payer" TEXT NOT NULL,
    "payee" TEXT NOT NULL,
    "amount" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "rejects" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "reason" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "source_risk" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "probability" DOUBLE PRECISION NOT NULL,
    "expected_loss" DOUBLE PRECISION NOT NULL,
    "pooled_loss" DOUBLE PRECISION
);

CREATE TABLE IF NOT EXISTS "edge_risk" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL,
    "probability" DOUBLE PRECISION NOT NULL,
    "expected_loss" DOUBLE PRECISION NOT NULL
);

CREATE TABLE IF NOT EXISTS "net_transfers" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "payer" TEXT NOT NULL,
    "payee" TEXT NOT NULL,
    "amount" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "owners" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "owner" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "owner_summary" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "owner" TEXT NOT NULL,
    "mean_liability" DOUBLE PRECISION NOT NULL,
    "mean_square_liability" DOUBLE PRECISION NOT NULL,
    "max_liability" DOUBLE PRECISION NOT NULL,
    "std_liability" DOUBLE PRECISION NOT NULL,
    "var_95" DOUBLE PRECISION NOT NULL,
    "tvar_95" DOUBLE PRECISION NOT NULL,
    "var_99" DOUBLE PRECISION NOT NULL,
    "tvar_99" DOUBLE PRECISION NOT NULL,
    "standard_error" DOUBLE PRECISION
);

CREATE TABLE IF NOT EXISTS "annual" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "return_period" DOUBLE PRECISION NOT NULL,
    "mean_total" DOUBLE PRECISION NOT NULL,
    "largest_bill" DOUBLE PRECISION NOT NULL,
    "total" DOUBLE PRECISION NOT NULL,
    "total_tvar" DOUBLE PRECISION NOT NULL
);

CREATE TABLE IF NOT EXISTS "portfolio" (
    "run_id" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "owner" TEXT NOT NULL,
    "return_period" DOUBLE PRECISION NOT NULL,
    "mean_total" DOUBLE PRECISION NOT NULL,
    "largest_bill" DOUBLE PRECISION NOT NULL,
    "total" DOUBLE PRECISION NOT NULL,
    "total_tvar" DOUBLE PRECISION NOT NULL
);

CREATE TABLE IF NOT EXISTS "cut_edges" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "members" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "party" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "disputes" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL,
    "contract_id" TEXT,
    "supplier_report" DECIMAL(18, 2) NOT NULL,
    "customer_report" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "fees" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "party" TEXT NOT NULL,
    "amount" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "kept" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "payments" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "payment_id" TEXT NOT NULL,
    "payer" TEXT NOT NULL,
    "payee" TEXT NOT NULL,
    "amount" DECIMAL(18, 2) NOT NULL,
    "currency" TEXT,
    "agreement" TEXT NOT NULL
);

CREATE TABLE IF NOT EXISTS "reversals" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "source" TEXT NOT NULL,
    "rule" TEXT NOT NULL,
    "agent" TEXT NOT NULL,
    "liability" DECIMAL(18, 2) NOT NULL,
    "incurred" DECIMAL(18, 2) NOT NULL
);

CREATE TABLE IF NOT EXISTS "held" (
    "run_id" TEXT NOT NULL,
    "network_id" TEXT NOT NULL,
    "scenario_id" TEXT NOT NULL,
    "from_agent" TEXT NOT NULL,
    "to_agent" TEXT NOT NULL,
    "claim_id" TEXT,
    "loss" DECIMAL(18, 2) NOT NULL,
    "reason" TEXT NOT NULL
);

ALTER TABLE "cancellations" ADD COLUMN IF NOT EXISTS "contract_id" TEXT;

ALTER TABLE "summary" ADD COLUMN IF NOT EXISTS "standard_error" DOUBLE PRECISION;

ALTER TABLE "comparison" ADD COLUMN IF NOT EXISTS "loss_ratio" DOUBLE PRECISION;

ALTER TABLE "comparison" ADD COLUMN IF NOT EXISTS "agents_better_off" BIGINT;

ALTER TABLE "source_risk" ADD COLUMN IF NOT EXISTS "pooled_loss" DOUBLE PRECISION;

ALTER TABLE "owner_summary" ADD COLUMN IF NOT EXISTS "standard_error" DOUBLE PRECISION;

ALTER TABLE "disputes" ADD COLUMN IF NOT EXISTS "contract_id" TEXT;

ALTER TABLE "payments" ADD COLUMN IF NOT EXISTS "currency" TEXT;

ALTER TABLE "held" ADD COLUMN IF NOT EXISTS "claim_id" TEXT;
