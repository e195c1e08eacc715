"""Findings: every doubt that breathtalk has. Each module named `about_...` declares some of their kinds."""
