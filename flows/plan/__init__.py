"""The study as it stands: its files, days, people and spans. Stages plan from this."""
