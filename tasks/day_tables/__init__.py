"""A participant-day's rows of each table. `tables` puts them together from the other modules."""
