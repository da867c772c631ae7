-- What each firm owes each other firm for a month's settlements, over all nights and networks.
-- Payments in opposite directions are set off. Rules are alternatives, so choose one.
WITH agreed AS (
    -- An agreement has one rule, which its payments do not repeat.
    SELECT
        run_id,
        coalesce(
            (SELECT min(rule) FROM net_transfers WHERE run_id = paying.run_id),
            (SELECT min(rule) FROM cancellations WHERE run_id = paying.run_id),
            (SELECT min(rule) FROM reversals WHERE run_id = paying.run_id)
        ) AS rule
    FROM (SELECT DISTINCT run_id FROM payments) AS paying
),
due AS (
    -- These include an agreement's fees, and are net of what was reversed.
    SELECT run_id, rule, payer, payee, amount FROM payments JOIN agreed USING (run_id)
    UNION ALL
    SELECT run_id, rule, payer, payee, amount FROM net_transfers
    WHERE run_id NOT IN (SELECT run_id FROM agreed)
    UNION ALL
    -- Release 1.0.0 wrote only these.
    SELECT run_id, rule, payer, payee, amount FROM transfers
    WHERE run_id NOT IN (SELECT run_id FROM net_transfers UNION SELECT run_id FROM agreed)
),
owed AS (
    SELECT
        CAST(date_trunc('month', runs.booked_on) AS DATE) AS month,
        rule,
        least(payer, payee) AS firm,
        greatest(payer, payee) AS other_firm,
        sum(CASE WHEN payer < payee THEN amount ELSE -amount END) AS balance
    FROM due
    JOIN runs USING (run_id)
    WHERE runs.command = 'settle'
    GROUP BY 1, 2, 3, 4
)
SELECT
    month,
    rule,
    CASE WHEN balance > 0 THEN firm ELSE other_firm END AS payer,
    CASE WHEN balance > 0 THEN other_firm ELSE firm END AS payee,
    abs(balance) AS amount
FROM owed
WHERE balance <> 0
ORDER BY 1, 2, 3, 4;
