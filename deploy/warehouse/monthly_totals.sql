-- Each firm's month across networks. Settlements are real, so they add up, less what they reverse.
-- Each simulated run is another estimate of the same expected bill, so the month has the mean over
-- its runs that have the rule and a ledger.
--
-- A run with --annual counts in `expected_a_year` instead of `expected`, as the probabilities in
-- its ledger are for one shock. It is known by its table `annual`, so keep that in --tables.
-- An older warehouse may lack that table, or `reversals`. The statements of `liability schema` add them.
WITH years AS (
    -- The mean is the same in the row of every return period.
    SELECT run_id, network_id, rule, agent, max(mean_total) AS mean_total
    FROM annual
    GROUP BY 1, 2, 3, 4
),
bills AS (
    SELECT
        run_id,
        rule,
        agent,
        sum(CASE WHEN runs.command = 'settle' THEN ledger.liability END) AS settled,
        sum(ledger.liability * outcomes.probability) AS expected,
        CAST(NULL AS DOUBLE PRECISION) AS expected_a_year
    FROM ledger
    JOIN runs USING (run_id)
    LEFT JOIN outcomes USING (run_id, network_id, scenario_id, source, rule)
    WHERE run_id NOT IN (SELECT run_id FROM years)
    GROUP BY 1, 2, 3
    UNION ALL
    SELECT run_id, rule, agent, -sum(liability), NULL, NULL
    FROM reversals
    WHERE liability > 0
    GROUP BY 1, 2, 3
    UNION ALL
    SELECT run_id, rule, agent, NULL, NULL, sum(mean_total)
    FROM years
    WHERE mean_total > 0
    GROUP BY 1, 2, 3
),
dated AS (
    SELECT CAST(date_trunc('month', runs.booked_on) AS DATE) AS month, runs.command, bills.*
    FROM bills
    JOIN runs ON runs.run_id = bills.run_id
),
nights AS (
    SELECT
        month,
        command,
        rule,
        count(DISTINCT CASE WHEN expected IS NOT NULL THEN run_id END) AS runs,
        count(DISTINCT CASE WHEN expected_a_year IS NOT NULL THEN run_id END) AS annual_runs
    FROM dated
    WHERE settled IS NOT NULL OR expected IS NOT NULL OR expected_a_year IS NOT NULL
    GROUP BY 1, 2, 3
)
SELECT
    month,
    command,
    rule,
    agent,
    sum(settled) AS settled,
    sum(expected) / nullif(max(runs), 0) AS expected,
    sum(expected_a_year) / nullif(max(annual_runs), 0) AS expected_a_year
FROM dated
JOIN nights USING (month, command, rule)
GROUP BY 1, 2, 3, 4
ORDER BY 1, 2, 3, 4;
