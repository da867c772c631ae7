"""Commands that stand beside the job: sample inputs, the audit and the study."""
