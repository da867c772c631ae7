-- Each firm's monthly total across networks. A settlement counts in full. A simulated run counts
-- by its events' probabilities, and is kept apart by `command`.
SELECT
    CAST(date_trunc('month', runs.booked_on) AS DATE) AS month,
    runs.command,
    ledger.rule,
    ledger.agent,
    sum(CASE WHEN runs.command = 'settle' THEN ledger.liability END) AS settled,
    sum(ledger.liability * outcomes.probability) AS expected
FROM ledger
JOIN runs USING (run_id)
LEFT JOIN outcomes USING (run_id, network_id, scenario_id, source, rule)
GROUP BY 1, 2, 3, 4
ORDER BY 1, 2, 3, 4;
