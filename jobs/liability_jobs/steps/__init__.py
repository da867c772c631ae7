"""The eight steps of a job: read, check, shuffle, plan, solve, summarise, write and publish."""
