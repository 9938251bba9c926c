"""The paper's experiments: what each one solves, how the work is shared and stored, and what it reports."""
