-- Each firm's liability less the loss that it incurred. A positive position is owed to the others,
-- and the positions of a run and rule sum to zero. What a settlement reverses is taken off.
WITH flows AS (
    SELECT run_id, network_id, scenario_id, source, rule, agent, liability AS amount FROM ledger
    UNION ALL
    SELECT run_id, network_id, scenario_id, source, rule, to_agent, -loss FROM cancellations
    UNION ALL
    SELECT run_id, network_id, scenario_id, source, rule, agent, incurred - liability FROM reversals
)
SELECT
    run_id,
    rule,
    agent,
    sum(CASE WHEN runs.command = 'settle' THEN flows.amount END) AS settled,
    sum(flows.amount * outcomes.probability) AS expected
FROM flows
JOIN runs USING (run_id)
LEFT JOIN outcomes USING (run_id, network_id, scenario_id, source, rule)
GROUP BY 1, 2, 3
ORDER BY 1, 2, 3;
