"""Step 3: scenario rows are brought together by scenario, and checked as wholes."""
