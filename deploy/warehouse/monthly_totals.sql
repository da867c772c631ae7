-- Each firm's month across networks. Settlements are real, so they add up. Each simulated run is
-- another estimate of the same expected bill, so `expected` is the mean over the month's runs that
-- have the rule and a ledger.
WITH bills AS (
    SELECT
        CAST(date_trunc('month', runs.booked_on) AS DATE) AS month,
        runs.command,
        ledger.rule,
        ledger.agent,
        run_id,
        sum(CASE WHEN runs.command = 'settle' THEN ledger.liability END) AS settled,
        sum(ledger.liability * outcomes.probability) AS expected
    FROM ledger
    JOIN runs USING (run_id)
    LEFT JOIN outcomes USING (run_id, network_id, scenario_id, source, rule)
    GROUP BY 1, 2, 3, 4, 5
),
nights AS (
    SELECT month, command, rule, count(DISTINCT run_id) AS runs
    FROM bills
    WHERE settled IS NOT NULL OR expected IS NOT NULL
    GROUP BY 1, 2, 3
)
SELECT month, command, rule, agent, sum(settled) AS settled, sum(expected) / max(runs) AS expected
FROM bills
JOIN nights USING (month, command, rule)
GROUP BY 1, 2, 3, 4
ORDER BY 1, 2, 3, 4;
