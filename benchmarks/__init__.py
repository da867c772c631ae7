"""Speed and scale, each measured as a ratio in one run. See docs/performance.md."""

from liability_jobs.driver.process import keep_freed_memory

# As the command does, before Arrow is imported. The baselines in this process gain from it too.
keep_freed_memory()
