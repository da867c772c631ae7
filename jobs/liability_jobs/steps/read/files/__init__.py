"""The first stage of reading: which files a path stands for, and how they divide among tasks."""
