"""Settings, signals, tables and model files, each declared once."""
