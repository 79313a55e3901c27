"""Users' tables: their headers, numbers and dates, and how their rows join a map."""
