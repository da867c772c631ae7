"""Speed and scale, each measured as a ratio in one run. See docs/performance.md."""

from liability_jobs.driver.process import keep_freed_memory

# Set up the allocator as the command does, before Arrow is imported. The baselines that run in this
# process gain from it too.
keep_freed_memory()
