"""First, which files a path stands for, and how they divide among tasks."""
